// Settings that survive a reload. If the browser denies storage, the explorer works without it.

type Area = "localStorage" | "sessionStorage";

export function load(area: Area, name: string): string | undefined {
  try {
    return window[area].getItem(`winnow-explorer ${name}`) ?? undefined;
  } catch {
    return undefined;
  }
}

export function save(area: Area, name: string, value: string | undefined): void {
  try {
    if (value === undefined) window[area].removeItem(`winnow-explorer ${name}`);
    else window[area].setItem(`winnow-explorer ${name}`, value);
  } catch {
    // The setting then lasts only until the page is reloaded.
  }
}
