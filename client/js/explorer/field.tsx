import { useId } from "preact/hooks";

interface Props {
  label: string;
  value: string;
  onInput(value: string): void;
  hint?: string;
  lines?: number;
  autofocus?: boolean;
  secret?: boolean;
}

/** Keeps a browser from correcting what is typed. */
export const VERBATIM = { spellcheck: false, autocomplete: "off", autocapitalize: "off", autoCorrect: "off" } as const;

export function Field({ label, value, onInput, hint, lines = 1, autofocus, secret }: Props) {
  const id = useId();
  const shared = {
    ...VERBATIM,
    id,
    value,
    autofocus,
    "aria-describedby": hint ? `${id}-hint` : undefined,
    onInput: (event: Event) => onInput((event.target as HTMLInputElement).value),
  };
  const input = secret ? <input {...shared} type="password" /> : <input {...shared} />;
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {lines > 1 ? <textarea {...shared} rows={lines} /> : input}
      {hint && <small id={`${id}-hint`}>{hint}</small>}
    </div>
  );
}
