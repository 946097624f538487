import { StrictMode, useState } from "react";
import { createRoot } from "react-dom/client";
import { Board } from "./board.js";
import { Connection } from "./connection.js";
import { Results } from "./results.js";

function App() {
  const [text, setText] = useState("");
  const searching = text.trim() !== "";
  return (
    <>
      <header>
        <h1>
          <img src="icon.svg" alt="" /> Issues <small>Winnow demo</small>
        </h1>
        <input
          type="search"
          aria-label="Search"
          placeholder="Search all issues"
          value={text}
          onChange={(event) => setText(event.target.value)}
        />
        <Connection />
      </header>
      <main>
        {/* The board is hidden and not removed, so that it stays live and keeps its pages. */}
        <Board hidden={searching} />
        {searching && <Results text={text} />}
      </main>
      <footer>
        <p>A batch job files and moves these sample issues. Try working offline: edit a card, reload, and come back.</p>
        <a href="./" target="_blank" rel="noopener">
          Second window
        </a>
        <a href="/" target="_blank" rel="noopener">
          Explorer
        </a>
      </footer>
    </>
  );
}

createRoot(document.getElementById("root") as HTMLElement).render(
  <StrictMode>
    <App />
  </StrictMode>,
);
