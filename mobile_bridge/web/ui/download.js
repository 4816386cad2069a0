// Saves files: the gateway's, and CSV of our own, in UTF-8 and with no cell that passes for a formula.

/** @typedef {string | number | boolean | null | undefined} Cell */

/** @param {Cell} value */
function cell(value) {
  if (typeof value !== "string") return String(value ?? "");
  const text = /^\s*[=+\-@＝＋－＠]|^[\t\r\n]/.test(value) ? `'${value}` : value;
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** @param {string} name @param {Cell[][]} rows */
export function downloadCsv(name, rows) {
  const lines = rows.map((row) => `${row.map(cell).join(",")}\r\n`);
  save(new Blob(["\ufeff", ...lines], { type: "text/csv" }), name);
}

/** A plain link could not carry the token. @param {import("../gateway/api.js").Api} api @param {string} url @param {string} name */
export async function download(api, url, name) {
  save(await api.file(url), name);
}

/** @param {Blob} blob @param {string} name */
function save(blob, name) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(blob);
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
