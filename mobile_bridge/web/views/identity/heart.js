// What an admin is told about an enrolled heart.

import { named, note } from "../../ui/blocks.js";

/** @type {Record<string, string>} */
const DISTINCTIVENESS = {
  distinct: "Few hearts are like this one.",
  usual: "This heart is about as distinctive as most.",
  common: "Many hearts are like this one, so it needs a close match. Enroll again on another day.",
};

/** @param {string | null | undefined} word */
export function distinctiveness(word) {
  return DISTINCTIVENESS[word ?? ""] ?? "";
}

/** @param {import("../../gateway/store.js").Store} store @param {string[]} others */
export function sameHeart(store, others) {
  const names = others.map((id, at) => [at > 0 && ", ", named(store.userName(id))]);
  const advice = ". Identification may not tell them apart. If they are one person, delete one of the users.";
  return (
    others.length > 0 && note("warn", "This heart, or one very like it, is also enrolled as ", names, advice)
  );
}
