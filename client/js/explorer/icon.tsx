const PATHS = {
  add: "M8 3v10M3 8h10",
  edit: "M3 13l.6-3L11 2.6 13.4 5 6 12.4zM9.5 4l2.5 2.5",
  delete: "M3 4.5h10M6.5 4.5v-2h3v2M4.5 4.5l.5 9h6l.5-9",
  first: "M4 3.5v9M11.5 3.5L7 8l4.5 4.5",
  previous: "M10 3.5L5.5 8l4.5 4.5",
  next: "M6 3.5L10.5 8 6 12.5",
  last: "M12 3.5v9M4.5 3.5L9 8l-4.5 4.5",
  theme: "M8 2a6 6 0 100 12A6 6 0 008 2zv12M8 5l3.5-1.5M8 8l5.5-2.5M8 11l6-2.8",
  keyboard: "M1.5 4h13v8h-13zM4.5 6.7h0M7 6.7h0M9.3 6.7h0M11.6 6.7h0M5 9.5h6",
  search: "M7 2.5a4.5 4.5 0 100 9 4.5 4.5 0 000-9zM10.5 10.5l3 3",
  allowed: "M3 8.5l3.5 3.5L13 4.5",
  denied: "M4 4l8 8M12 4l-8 8",
  error: "M8 2l6.5 11.5h-13zM8 6.5v3M8 11.5h0",
};

export function Icon({ name }: { name: keyof typeof PATHS }) {
  return (
    <svg class="icon" viewBox="0 0 16 16" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}

interface Props {
  icon: keyof typeof PATHS;
  label: string;
  /** Without a handler the button does nothing. It is not `disabled`, since it would then lose the focus. */
  onClick?: (() => unknown) | false;
  tabIndex?: number;
}

export function IconButton({ icon, label, onClick, tabIndex }: Props) {
  return (
    <button
      type="button"
      class="quiet square"
      title={label}
      aria-label={label}
      aria-disabled={!onClick}
      tabIndex={tabIndex}
      onClick={onClick || undefined}
    >
      <Icon name={icon} />
    </button>
  );
}
