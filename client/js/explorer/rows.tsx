import { useLayoutEffect, useRef, useState } from "preact/hooks";
import type { TreeNode } from "./api.js";
import { IconButton } from "./icon.js";
import { formatKey } from "./notation.js";
import { hrefOf, navigate, type Place, placeAt } from "./place.js";
import { useShortcuts } from "./shortcuts.js";
import { Key, Preview } from "./value.js";

interface Props {
  place: Place;
  rows: TreeNode[];
  /** The row to start on, such as the one that the user has come up from. */
  start?: string;
  /** The rows that are indexes, which cannot be changed. */
  indexes: string[];
  onChange?: ((action: "edit" | "delete", row: TreeNode) => void) | false;
}

/** The table is one stop for the Tab key, and arrows move within it. */
export function Rows({ place, rows, start, indexes, onChange }: Props) {
  const body = useRef<HTMLTableSectionElement>(null);
  const [selected, setSelected] = useState({ key: start, index: 0 });
  const found = rows.findIndex(({ key }) => key === selected.key);
  const index = found < 0 ? Math.min(selected.index, rows.length - 1) : found;
  const width = Math.max(10, ...rows.map(({ key }) => formatKey(key).length));
  const placeOf = (row: TreeNode) => placeAt(place, [...place.path, row.key]);
  const focus = (i: number, preventScroll = false) =>
    body.current?.rows[i]?.querySelector("a")?.focus({ preventScroll });
  const hasFocus = () => body.current?.contains(document.activeElement);
  const onSelectedRow = (act: (row: TreeNode) => void) => () => {
    const row = rows[index];
    if (row && hasFocus()) act(row);
  };
  const isIndex = (row: TreeNode) => indexes.includes(row.key);
  const edit =
    onChange &&
    onSelectedRow((row) => {
      if (row.type !== "branch") onChange("edit", row);
    });
  const remove =
    onChange &&
    onSelectedRow((row) => {
      if (!isIndex(row)) onChange("delete", row);
    });

  useLayoutEffect(() => setSelected({ key: start, index: 0 }), [start]);
  // Opening or deleting a row removes the element that had the focus.
  useLayoutEffect(() => {
    if (document.activeElement === document.body || hasFocus()) focus(index, found < 0);
  }, [rows[index]?.key]);
  useShortcuts({
    ArrowDown: () => focus(hasFocus() ? index + 1 : index),
    ArrowUp: () => focus(hasFocus() ? index - 1 : index),
    Home: () => focus(0),
    End: () => focus(rows.length - 1),
    ArrowRight: onSelectedRow((row) => navigate(placeOf(row))),
    e: edit,
    Delete: remove,
    Backspace: remove,
  });

  return (
    <table class={onChange ? "rows writable" : "rows"} aria-label="Rows">
      <colgroup>
        <col style={{ width: `min(${width}ch + 32px, 40vw, 480px)` }} />
      </colgroup>
      <thead>
        <tr>
          <th>Key</th>
          <th>Type</th>
          <th>Value</th>
          <th aria-label="Actions" />
        </tr>
      </thead>
      <tbody ref={body}>
        {rows.map((row, i) => {
          const tabIndex = i === index ? 0 : -1;
          const name = formatKey(row.key);
          return (
            <tr key={row.key} onFocusIn={() => setSelected({ key: row.key, index: i })}>
              <th scope="row">
                <a href={hrefOf(placeOf(row))} tabIndex={tabIndex} title={name}>
                  <Key name={row.key} />
                </a>
              </th>
              <td>
                <span class={`tag ${row.type === "branch" ? "strong" : ""}`}>{isIndex(row) ? "index" : row.type}</span>
              </td>
              <td class="preview">
                {row.target ? (
                  <a href={hrefOf(placeAt(place, row.target))} tabIndex={tabIndex}>
                    <Preview node={row} />
                  </a>
                ) : (
                  <Preview node={row} />
                )}
              </td>
              <td class="actions">
                {onChange && row.type !== "branch" && (
                  <IconButton
                    icon="edit"
                    label={`Edit ${name}`}
                    tabIndex={tabIndex}
                    onClick={() => onChange("edit", row)}
                  />
                )}
                {onChange && !isIndex(row) && (
                  <IconButton
                    icon="delete"
                    label={`Delete ${name}`}
                    tabIndex={tabIndex}
                    onClick={() => onChange("delete", row)}
                  />
                )}
              </td>
            </tr>
          );
        })}
      </tbody>
    </table>
  );
}
