import { load, save } from "./browser-storage.js";

const { dataset } = document.documentElement;

export function restoreTheme(): void {
  dataset.theme = load("localStorage", "theme") ?? "system";
}

/** Switches between following the system's theme and using the opposite one. */
export function switchTheme(): void {
  const opposite = matchMedia("(prefers-color-scheme: dark)").matches ? "light" : "dark";
  dataset.theme = dataset.theme === opposite ? "system" : opposite;
  save("localStorage", "theme", dataset.theme);
}
