// The parts of the public API that the page reads.

type Child = Node | string | false | null | undefined | Child[];
type Tone = "good" | "warn" | "bad" | "idle" | "busy";

interface Me {
  id: string;
  scope: string;
  user: string | null;
  user_name: string | null;
  enrollments: number | null;
  timezone: string | null;
}

interface Lockout {
  failures: number;
  locked: boolean;
  retry_at: number | null;
}

interface Timed {
  device: string;
  t: number;
}
interface Status extends Timed {
  type: "status";
  state: "connecting" | "streaming" | "offline";
  reason: string | null;
  rate: number | null;
  battery: number | null;
}
interface Wear extends Timed {
  type: "wear";
  state: string;
  worn: boolean | null;
  reason: string;
}
interface Quality extends Timed {
  type: "quality";
  score: number;
  state: string;
  hint: string | null;
}
interface HeartRate extends Timed {
  type: "heart_rate";
  bpm: number | null;
}
interface Beat extends Timed {
  type: "beat";
  rr_ms: number | null;
  kind: "normal" | "ectopic" | "unsure";
}
interface Hrv extends Timed {
  type: "hrv";
  intervals: number;
  sdnn_ms: number;
  rmssd_ms: number;
  pnn50: number;
  lf_ms2: number | null;
  hf_ms2: number | null;
  rhythm: "regular" | "irregular" | "unsure";
  excluded: number;
}
interface Respiration extends Timed {
  type: "respiration";
  breaths_per_min: number | null;
}
interface BloodPressure extends Timed {
  type: "blood_pressure";
  systolic: number | null;
  diastolic: number | null;
  systolic_interval: [number, number] | null;
  diastolic_interval: [number, number] | null;
  reason: string | null;
  notice: string;
}
interface Auth extends Timed {
  type: "auth";
  result: string;
  user: string | null;
  reason: string | null;
  source: string;
  session: string | null;
}
interface Alert extends Timed {
  type: "alert";
  reason: "not_worn" | "silent" | "low_battery" | "recording_nearly_full" | "recording_stopped";
  active: boolean;
}
interface Samples extends Timed {
  type: "samples";
  signal: string;
  rate: number;
  values: (number | null)[] | (number | null)[][];
  lead_off: boolean;
  fault: string;
}
type LiveEvent =
  Status | Wear | Quality | HeartRate | Beat | Hrv | Respiration | BloodPressure | Auth | Alert | Samples;

interface Device {
  id: string;
  name: string | null;
  driver: string;
  signals: string[];
  profile: string;
  simulated: boolean;
  gateway: string | null;
  user: string | null;
  record: boolean;
  recording: boolean;
  address: string | null;
  options: Record<string, unknown> | null;
  last_seen: number | null;
  lockout: Lockout | null;
  status: Status;
  wear: Wear | null;
  quality: Quality | null;
  heart_rate: HeartRate | null;
}

type HrvMissing = "irregular_rhythm" | "ectopic_beats" | "poor_signal" | "unsure_rhythm" | "too_few_beats";

interface TimelineRow {
  t: number;
  worn_s: number;
  not_worn_s: number;
  bpm: number | null;
  bpm_min: number | null;
  bpm_max: number | null;
  rmssd_ms: number | null;
  breaths_per_min: number | null;
  quality: number | null;
  irregular_s: number;
  hrv_missing: HrvMissing | null;
}

interface Overview {
  total: TimelineRow;
  median_rmssd_ms: number | null;
  awaits_upload: boolean;
}

interface DayRow extends TimelineRow {
  date: string;
  valid: boolean;
  resting_bpm: number | null;
  night_rmssd_ms: number | null;
  night_irregular_s: number;
  night_missing: HrvMissing | null;
  usual_night_rmssd_ms: number | null;
}

interface User extends Lockout {
  id: string;
  name: string | null;
  site: string | null;
  external_id: string | null;
  enrollments: number;
  learned: number;
  resembles: string[];
}

interface Token {
  id: string;
  scope: string;
  name: string | null;
  user: string | null;
  device: string | null;
  site: string | null;
  created_at: number;
  expires_at: number | null;
}

interface Holdings {
  enrollments: number;
  tokens: number;
  timeline_days: number;
  events: number;
  recordings: number;
  recording_bytes: number;
  waiting_uploads: number;
  devices: string[];
}

interface Session {
  id: string;
  active: boolean;
  user: string;
  device: string;
  started_at: number;
  expires_at: number;
  ended_at: number | null;
  reason: string | null;
  watch: string | null;
  handover: string | null;
}

interface Capture {
  id: string;
  kind: "enrollment" | "authentication";
  device: string;
  state: string;
  progress: number;
  reason: string | null;
  hint: string | null;
  user: string | null;
  session: Session | null;
  unlike_earlier?: boolean;
  steps_left?: number;
  score?: number;
  threshold?: number;
  distinctiveness?: string;
  resembles?: string[];
}

interface Heart {
  threshold: number | null;
  distinctiveness: string | null;
  resembles: string[];
  entries: {
    id: number;
    created_at: number;
    device: string;
    learned_from: number | null;
    confirmed: boolean;
  }[];
}

interface Candidate {
  link: "serial" | "ble";
  address: string;
  name: string | null;
  driver: string | null;
  gateway: string;
  paired_as: string | null;
}

interface PressureInfo {
  enabled: boolean;
  notice: string;
  accuracy: string;
  calibrations: { device: string; user: string; created_at: number; expires_at: number }[];
}

interface ColorFrame {
  t: number;
  rgb: number[];
  fault?: string;
}

/** Where a source puts what it reads. */
interface Outlet {
  channels: string[];
  /** What to subscribe to on a sensor that lacks `channels`. */
  fallback: string[];
  connected(subscribed?: string[]): void;
  data(channel: string, bytes: Uint8Array): void;
  colors(frames: ColorFrame[]): void;
  gap(): void;
}

/** A sensor or camera that the user has chosen. */
interface Source {
  name: string;
  /** One connection. It ends, or throws, when that is lost, and lets go of everything when `signal` aborts. */
  run(outlet: Outlet, signal: AbortSignal): Promise<void>;
  write?(channel: string, bytes: Uint8Array<ArrayBuffer>): Promise<void>;
  preview?: HTMLElement;
  /** Frees what choosing it took. */
  release?(): void;
}

// biome-ignore lint/suspicious/noExplicitAny: a document whose shape only the gateway's schema knows
type Json = any;

interface Window {
  trustedTypes?: {
    createPolicy(
      name: string,
      rules: { createScriptURL(url: string): string },
    ): { createScriptURL(url: string): string };
  };
}
