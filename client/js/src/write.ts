import { parseOrRefuse } from "./error.js";
import { isObject } from "./json.js";
import { checkPath, mapMembers, memberName, type Path } from "./key.js";
import { fromBase64, fromValue, toValue, type Value } from "./value.js";

/** A write as it is on the wire: at most one operation, and perhaps a condition. */
export interface Edit {
  merge?: Record<string, Edit>;
  replace?: Record<string, Edit>;
  set?: Value;
  delete?: true;
  inc?: number | bigint;
  if?: number;
}

export const childrenOf = (edit: Edit): [string, Edit][] => Object.entries(edit.merge ?? edit.replace ?? {});

export const hasConditions = (edit: Edit): boolean =>
  edit.if !== undefined || childrenOf(edit).some(([, child]) => hasConditions(child));

const OPERATORS = ["$link", "$value", "$replace", "$inc", "$bytes"];

/** Parses the JSON form of a write to the node at a path. The result shares no objects with the form. */
export function parseWrite(at: Path, form: unknown, unchangedSince?: number): Edit {
  return parseOrRefuse("bad_write", (path) => {
    path.push(...checkPath(at));
    const edit = parseEdit(form, path);
    if (!at.length && (edit.delete || edit.set !== undefined || edit.inc !== undefined)) {
      throw new Error('the root is a branch, so a write to it is an object such as {key: "value"}');
    }
    return at.reduceRight<Edit>((child, key) => ({ merge: { [key]: child } }), withCondition(edit, unchangedSince));
  });
}

/** Adds the condition that the node is unchanged since `clock`. Of two conditions, the earlier clock is kept. */
const withCondition = (edit: Edit, clock?: number): Edit =>
  clock === undefined ? edit : { ...edit, if: Math.min(clock, edit.if ?? clock) };

function parseEdit(form: unknown, path: string[]): Edit {
  if (form === undefined) throw new Error("undefined cannot be stored; leave it out, or write null to delete");
  if (form === null) return { delete: true };
  if (!isObject(form)) return { set: toValue(form) };
  const children = mapMembers(form, [...OPERATORS, "$if"], path, (member, key) => [key, parseEdit(member, path)]);
  const [operator, other] = OPERATORS.filter((name) => name in form);
  if (other || (operator && children.length)) throw new Error(`${operator} cannot stand beside ${other ?? "keys"}`);
  const clock = form.$if as number | undefined;
  if ("$if" in form && !(Number.isSafeInteger(clock) && Number(clock) >= 0)) {
    throw new Error(`$if takes a clock, which is a whole number, not ${clock}`);
  }
  if (operator) return withCondition(parseOperator(operator, form[operator], path), clock);
  // A condition on its own only checks the node. An empty merge would also create it.
  if (clock !== undefined && !children.length) return { if: clock };
  return withCondition({ merge: Object.fromEntries(children) }, clock);
}

function parseOperator(operator: string, operand: unknown, path: string[]): Edit {
  if (operator === "$link") return { set: { link: checkPath(operand) } };
  if (operator === "$value") return { set: toValue(operand) };
  if (operator === "$bytes") {
    if (typeof operand !== "string") throw new Error("$bytes takes a string of base64");
    return { set: toValue(fromBase64(operand)) };
  }
  if (operator === "$inc") {
    if (typeof operand !== "number" && typeof operand !== "bigint") throw new Error("$inc takes a number");
    return { inc: toValue(operand) as number | bigint };
  }
  const edit = parseEdit(operand, path);
  if (edit.replace || edit.set !== undefined || edit.inc !== undefined) {
    throw new Error("$replace takes an object of children, or null");
  }
  return edit.delete ? edit : withCondition({ replace: edit.merge ?? {} }, edit.if);
}

/** The inverse of `parseWrite` at the root. */
export function formOf(edit: Edit): unknown {
  const form = formOfOperation(edit);
  if (edit.if === undefined) return form;
  // A condition needs an object to stand in.
  if (edit.delete) return { $replace: null, $if: edit.if };
  return isObject(form) ? { ...form, $if: edit.if } : { $value: form, $if: edit.if };
}

function formOfOperation(edit: Edit): unknown {
  if (edit.delete) return null;
  if (edit.set !== undefined) return fromValue(edit.set);
  if (edit.inc !== undefined) return { $inc: edit.inc };
  const children = Object.fromEntries(childrenOf(edit).map(([key, child]) => [memberName(key), formOf(child)]));
  return edit.replace ? { $replace: children } : children;
}
