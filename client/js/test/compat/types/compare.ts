// Types that compare a released type with its current version. A failed comparison is an error of tsc.

/** Holds that a value of type `From` can be used as a `To`. */
export type Assignable<From extends To, To> = [From, To];

/** Holds that a union is empty. The error lists its members. */
export type None<T extends never> = T;

// biome-ignore lint/suspicious/noExplicitAny: only `any` matches every list of parameters
type AnyFunction = (...parameters: any) => unknown;

/** A function as a plain signature, whose parameters tsc compares strictly, unlike a method's. */
export type Signature<F> = F extends (...parameters: infer P) => infer R ? (...parameters: P) => R : F;

/** The public members of a class or an interface. Without its #private fields, a class is compared by structure. */
export type Members<T> = { [K in keyof T]: Signature<T[K]> };

type Opaque = string | number | bigint | boolean | Date | Uint8Array | AbortSignal;

/** The paths of all fields in a type, through arrays, promises, parameters and results. */
type Fields<T, Path extends string = "", Depth extends 1[] = []> = Depth["length"] extends 8
  ? never
  : unknown extends T
    ? never
    : T extends Opaque | null | undefined
      ? never
      : T extends AnyFunction
        ? Fields<Parameters<T>, `${Path}(`, [...Depth, 1]> | Fields<ReturnType<T>, `${Path}()`, [...Depth, 1]>
        : T extends readonly (infer Inner)[] | Promise<infer Inner>
          ? Fields<Inner, Path, [...Depth, 1]>
          : { [K in keyof T & string]: `${Path}.${K}` | Fields<T[K], `${Path}.${K}`, [...Depth, 1]> }[keyof T & string];

/** The fields that are gone. Assignability misses the removal of an optional one. */
export type Lost<Released, Current> = Exclude<Fields<Released>, Fields<Current> | undefined>;
