import { createInterface } from "node:readline";

/** Reads `count` lines from a stream, or fewer if the stream ends first. */
export async function readLines(stream: NodeJS.ReadableStream, count: number): Promise<string[]> {
  const lines: string[] = [];
  for await (const line of createInterface(stream)) {
    lines.push(line);
    if (lines.length === count) break;
  }
  return lines;
}
