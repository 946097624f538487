import { load, save } from "./stored.js";

const { dataset } = document.documentElement;

export function restoreTheme(): void {
  dataset.theme = load("localStorage", "theme") ?? "system";
}

/** Switching back to what the system prefers follows the system again. */
export function switchTheme(): void {
  const opposite = matchMedia("(prefers-color-scheme: dark)").matches ? "light" : "dark";
  dataset.theme = dataset.theme === opposite ? "system" : opposite;
  save("localStorage", "theme", dataset.theme);
}
