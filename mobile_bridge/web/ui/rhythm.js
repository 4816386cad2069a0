// Why a time has no variability. These are notes on the signal, and never name a condition.

/** @type {Record<HrvMissing, string>} */
export const WHY_NO_HRV = {
  irregular_rhythm: "irregular rhythm",
  ectopic_beats: "many early beats",
  poor_signal: "poor signal",
  unsure_rhythm: "rhythm unclear",
  too_few_beats: "too few beats",
};

export const IRREGULAR_NOTE =
  "Time with an irregular rhythm is left out of HRV. This is a note on the signal, not a diagnosis.";
