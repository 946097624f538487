import type { Frame } from "../../src/index.js";
import { newProfile, Tab } from "../harness/browser.js";
import type { Device } from "./device.js";
import { built } from "./versions.js";

/** A browser profile's IndexedDB. */
export const browserDevice: Device = async (t, { relay, query, token }) => {
  const profile = await newProfile(t);

  return async (version) => {
    await profile.unrouteAll();
    await profile.route("**/winnow.js", (route) => route.fulfill({ path: built(version, "winnow.mjs") }));
    const tab = await Tab.open(profile, relay.url, { token });
    const frames = await tab.page.evaluateHandle(() => {
      const frames: Frame[] = [];
      db.onFrame((frame) => frames.push(frame));
      return frames;
    });
    const view = await tab.subscribe(query);

    return {
      async seen() {
        const result = (await view.all()).at(-1);
        const { pending, resets, storageError } = await tab.state();
        if (storageError) throw new Error(`IndexedDB has failed: ${storageError}`);
        return {
          result,
          unanswered: pending,
          refusals: await tab.page.evaluate(() => refusals.map(({ code }) => code)),
          reset: resets > 0,
          received: JSON.stringify(await frames.jsonValue()),
        };
      },
      queue: (write) => tab.queue(write),
      async close() {
        await tab.page.evaluate(() => db.close());
        await tab.page.close();
      },
    };
  };
};
