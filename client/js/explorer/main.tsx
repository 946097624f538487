import { render } from "preact";
import { AdminGate } from "./admin-gate.js";
import { restoreTheme } from "./theme.js";

restoreTheme();
render(<AdminGate />, document.body);
