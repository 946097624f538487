import { render } from "preact";
import { Gate } from "./gate.js";
import { restoreTheme } from "./theme.js";

restoreTheme();
render(<Gate />, document.body);
