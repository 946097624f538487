// .ci/compat builds both versions, in folders under the one that these tests run in.

import { mkdir, rm, symlink } from "node:fs/promises";
import { dirname, resolve } from "node:path";
import { BINARY } from "../harness/server.js";

export type Version = "released" | "current";

export const built = (version: Version, name: "winnow" | "compatclient" | "winnow.mjs") => resolve(version, name);

/** Chooses the binary with which servers start from now on. */
export async function installServer(version: Version): Promise<void> {
  await mkdir(dirname(BINARY), { recursive: true });
  await rm(BINARY, { force: true });
  await symlink(built(version, "winnow"), BINARY);
}
