// What a user would write against the generated types.
import type { components, paths } from "./schema";

type Body<Path extends keyof paths> = paths[Path] extends {
  post: { requestBody: { content: { "application/json": infer Json } } };
}
  ? Json
  : never;

export const pairing: Body<"/v1/devices"> = { id: "desk", driver: "ad8232", address: "/dev/ttyUSB0", baud: 9600 };
export const pushing: Body<"/v1/devices"> = { id: "watch", driver: "galaxy-watch" };
export const change: components["schemas"]["DeviceChange"] = { name: "Front desk" };
// @ts-expect-error: a device needs a driver
export const incomplete: Body<"/v1/devices"> = { id: "desk" };

export function bpmOf(event: components["schemas"]["Event"]): number | null {
  // @ts-expect-error: only a heart_rate event has it
  void event.bpm;
  return event.type === "heart_rate" ? event.bpm : null;
}

export function wornOf(device: components["schemas"]["DeviceView"]): boolean | null | undefined {
  return device.wear?.worn;
}
