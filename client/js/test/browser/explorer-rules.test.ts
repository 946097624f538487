import assert from "node:assert/strict";
import { type TestContext, test } from "node:test";
import { explore } from "../harness/explorer.js";
import { until } from "../harness/until.js";

const configWith = (auth: string) => `
auth: {secret: only-for-tests-and-at-least-32-bytes, ${auth}}
define:
  signedIn: auth != null
  member(room): signedIn && exists('rooms', room, 'members', auth.sub)
rules:
  rooms: {read: signedIn}
  rooms/{room}:
    read: member(room) || data.open == true
    write: member(room)
  rooms/{room}/topic:
    validate: {check: size(new) <= 10, message: a topic has at most 10 characters}
  drafts: {read: auth.rol == 'editor'}
  accounts/{id}: {write: signedIn && new.number == auth.number}
  notes/{id}: {read: 'signedIn && data.tags[data.tag] == true'}
  seats: {read: "signedIn && auth.seats.exists(seat, exists('seats', seat))"}
`;
const ROOMS = {
  lobby: { open: false, topic: "Lunch", members: { ann: true } },
  staff: { open: false, topic: "Pay", members: { bob: true } },
};
const TOPICS = '{"rooms": [{"first": 200}, {"topic": 1}]}';

/** Signs in to a server with rules, and opens the Rules view. */
async function openRules(t: TestContext, data: object = { rooms: ROOMS }, auth = "") {
  const { ui, page, server } = await explore(t, undefined, { config: configWith(auth) });
  const clock = await server.write(data);
  const token = await server.token("root", "--admin");
  const clockNow = async () => {
    const status = await fetch(`${server.url}/v1/explorer/status`, { headers: { Authorization: `Bearer ${token}` } });
    return (await status.json()).clock;
  };
  await ui.field("An admin's token").fill(token);
  await ui.press("Enter");
  await ui.link("Rules").click();

  async function ask(user: string, kind: "Query" | "Write", json: string, claims = "") {
    await ui.field("User").fill(user);
    await ui.field("Further claims").fill(claims);
    await ui.field(`A ${kind.toLowerCase()}`).check();
    await ui.field(kind).fill(json);
    await ui.press("Control+Enter");
  }
  const decisions = ui.region("Decisions").getByRole("article");
  const headings = () => decisions.getByRole("heading").allTextContents();
  /** The lines of one decision, by their label. */
  const details = (heading: string) =>
    page
      .getByRole("article")
      .filter({ has: page.getByRole("heading", { name: heading, exact: true }) })
      .locator("dt")
      .evaluateAll((labels) =>
        Object.fromEntries(
          labels.map((label) => [
            label.textContent,
            Array.from(label.nextElementSibling?.children ?? [], (line) => line.textContent),
          ]),
        ),
      );
  const outcome = () => ui.region("Outcome").getByRole("status").locator("> *").allTextContents();
  const result = async () => JSON.parse((await ui.region("Outcome").locator(".json").textContent()) ?? "");
  return { ui, page, server, clock, clockNow, ask, decisions, headings, details, outcome, result };
}

test("a denied read shows its rule, terms and inputs, and links to the tree", async (t) => {
  const { ui, page, ask, decisions, headings, details, outcome, result } = await openRules(t);
  await ask("ann", "Query", "{rooms: [{first: 200}, {'topic': 1},]}");
  await until(headings, ["denied read /rooms/staff", "allowed read /rooms", "allowed read /rooms/lobby"]);
  assert.equal(await ui.field("Query").inputValue(), TOPICS);
  assert.deepEqual(await outcome(), ['The user "ann" gets this result.', "Not an admin."]);
  assert.deepEqual(await result(), { rooms: [{ $key: "lobby", topic: "Lunch" }] });
  assert.deepEqual(await details("denied read /rooms/staff"), {
    Rule: ["rooms/{room}"],
    Condition: ["member(room) || data.open == true"],
    Because: [
      "member(room) → false",
      "signedIn → true",
      "auth != null → true",
      'exists("rooms", room, "members", auth.sub) → false',
      "data.open == true → false",
    ],
    "It read": [
      "auth → present",
      'auth.sub → "ann"',
      'room → "staff"',
      "/rooms/staff/members/ann → absent",
      "/rooms/staff → a branch",
      "/rooms/staff/open → false",
    ],
    Covers: ["/rooms/staff/topic"],
  });
  const starts = await decisions
    .first()
    .locator("dt:text-is('Because') + dd bdi:first-child")
    .evaluateAll((terms) => terms.map((term) => term.getBoundingClientRect().left));
  const levels = [...new Set(starts)].sort((a, b) => a - b);
  assert.deepEqual(
    starts.map((start) => levels.indexOf(start)),
    [0, 1, 2, 1, 0],
  );

  await ui.link("/rooms/staff").click();
  await ui.showsKeys(["members", "open", "topic"]);
  await page.goBack();
  await ui.link("/rooms/staff/topic").waitFor();
  assert.equal(await ui.field("User").inputValue(), "ann");

  await ask("", "Query", '{"other": 1}');
  await until(outcome, ["A client without a token gets this result.", "Not an admin."]);
  assert.deepEqual(await details("denied read /other"), { Reason: ["no rule applies, so it is denied"] });
});

test("a typo's error and a denial come before many allowed decisions, and what is left out is counted", async (t) => {
  const open = Object.fromEntries(Array.from({ length: 110 }, (_, i) => [`a${i}`, { open: true, topic: "" }]));
  const { ui, ask, headings, details } = await openRules(t, { rooms: { ...open, ...ROOMS }, drafts: { one: 1 } });
  await ask("ann", "Query", `{"drafts": 1, ${TOPICS.slice(1)}`, "{role: 'editor'}");
  await until(
    async () => (await headings()).slice(0, 3),
    ["error read /drafts", "denied read /rooms/staff", "allowed read /rooms"],
  );
  assert.deepEqual(await details("error read /drafts"), {
    Reason: ["no such key: rol"],
    Rule: ["drafts"],
    Condition: ["auth.rol == 'editor'"],
    "It read": ["auth.rol → absent"],
  });
  const counts = await ui.region("Decisions").locator("header .tag").allTextContents();
  assert.deepEqual(counts, ["1 error", "1 denied", "100 allowed"]);
  await ui.sees("12 more decisions are left out");

  const seats = Array.from({ length: 50 }, (_, i) => `s${i}`);
  await ask("ann", "Query", '{"seats": 1}', JSON.stringify({ seats }));
  await until(headings, ["denied read /seats"]);
  assert.equal((await details("denied read /seats"))["It read"]?.at(-1), "and 12 more");
});

test("a write is allowed, forbidden or invalid, and the clock stays as it was", async (t) => {
  const { ui, server, clock, clockNow, ask, headings, details, outcome } = await openRules(t);
  const setTopic = (user: string, topic: string) => ask(user, "Write", JSON.stringify({ rooms: { lobby: { topic } } }));
  await setTopic("ann", "Dinner");
  await until(outcome, ['The user "ann" may make this write. Nothing was written.', "Not an admin."]);
  assert.deepEqual(await headings(), ["allowed write /rooms/lobby", "allowed validate /rooms/lobby/topic"]);

  await setTopic("bob", "Dinner");
  await ui.sees("refused: forbidden");
  assert.deepEqual(await headings(), ["denied write /rooms/lobby"]);

  await setTopic("ann", "Dinner at eight");
  await until(outcome, [
    'The user "ann" may not make this write.',
    "Not an admin.",
    "invalid write at /rooms/lobby/topic: a topic has at most 10 characters",
  ]);
  const { Reason } = await details("denied validate /rooms/lobby/topic");
  assert.deepEqual(Reason, ["a topic has at most 10 characters"]);
  assert.equal(await clockNow(), clock);
  assert.deepEqual(await server.read({ rooms: { lobby: { topic: 1 } } }), { rooms: { lobby: { topic: "Lunch" } } });
});

test("64-bit integers in claims and writes reach the server exactly", async (t) => {
  const { ask, headings, details } = await openRules(t);
  // These two are equal as floats.
  const odd = "9007199254740993";
  const even = "9007199254740992";
  await ask("ann", "Write", `{"accounts": {"a": {"number": ${even}}}}`, `{"number": ${odd}}`);
  await until(headings, ["denied write /accounts/a"]);
  await ask("ann", "Write", `{accounts: {a: {number: ${odd}n}}}`, `{number: ${odd}n}`);
  await until(headings, ["allowed write /accounts/a"]);
  const inputs = (await details("allowed write /accounts/a"))["It read"];
  assert.deepEqual(
    inputs?.filter((input) => input.includes("number")),
    [`auth.number → ${odd}`, `after /accounts/a/number → ${odd}`],
  );
});

test("the outcome says who is an admin, and why", async (t) => {
  const { ui, ask, headings, details, outcome } = await openRules(t, undefined, "admin: auth.admin == true");
  await ask("eve", "Query", TOPICS, '{"admin": true}');
  await until(outcome, ['The user "eve" gets this result.', "An admin, so no read or write rule applies."]);
  await ui.sees("No rule was checked");
  await ask("eve", "Query", '{"rooms": {"lobby": 1}}', '{"admin": false}');
  await ui.sees("Not an admin.");
  await ui.region("Outcome").getByText("The admin condition").click();
  assert.deepEqual(await details("denied admin"), {
    Condition: ["auth.admin == true"],
    "It read": ["auth.admin → false"],
  });
  assert.deepEqual(await headings(), ["denied read /rooms/lobby", "allowed read /rooms"]);
});

test("a server without auth says that it checks no tokens, and the keyboard reaches the view", async (t) => {
  const { ui } = await explore(t, '{"a": 1}');
  await ui.showsKeys(["a"]);
  await ui.press("5");
  await ui.field("User").waitFor();
  await ui.press("a", "Enter");
  await ui.sees("This server checks no tokens");
  assert.equal(await ui.field("User").inputValue(), "a");
  await ui.press("Escape", "?");
  await ui.sees("Connections, Rules");
});

test("a mistake in the input is named, and takes the place of the last explanation", async (t) => {
  const { ui, page, ask } = await openRules(t);
  await ask("ann", "Query", TOPICS);
  await ui.region("Outcome").waitFor();
  for (const [message, ...input] of [
    [/the query is not valid JSON.*line 2/, "ann", "Query", '{"a": 1,\n"b" 1}'],
    [/the write is not valid JSON/, "", "Write", '{}, "query": {}'],
    [/enter a write/, "ann", "Write", " "],
    [/"frist" is not an option/, "ann", "Query", "{a: [{frist: 1}, 1]}"],
    [/the claims are not valid JSON/, "ann", "Query", "{}", "role=editor"],
    [/the claims must be an object/, "ann", "Query", "{}", "[1]"],
    [/put it in the User field/, "ann", "Query", "{}", "{sub: 'bob'}"],
    [/claims need a user/, "", "Query", "{}", "{role: 'editor'}"],
  ] as [RegExp, ...Parameters<typeof ask>][]) {
    await ask(...input);
    await page.getByRole("alert").getByText(message).waitFor();
    assert.equal(await ui.region("Outcome").count(), 0);
  }
  await ask("ann", "Query", TOPICS, " { } ");
  await ui.region("Outcome").waitFor();
  assert.equal(await page.getByRole("alert").count(), 0);
});

test("markup in users, keys and values stays text, and long text fits a phone", async (t) => {
  const markup = `<img id=made src=x>${"w".repeat(80)}`;
  const rooms = { [markup]: { open: true, topic: "<b id=made" } };
  const { ui, page, ask, details, outcome, result } = await openRules(t, {
    rooms,
    notes: { [markup]: { tag: markup, tags: { a: true } } },
  });
  const fitsAsText = async () => {
    assert.equal(await page.locator("#made").count(), 0);
    const parts = page.locator("html, main, .card, .scroll");
    const overflowing = await parts.evaluateAll(
      (all) => all.filter((part) => part.scrollWidth > part.clientWidth).length,
    );
    assert.equal(overflowing, 0);
  };
  await page.setViewportSize({ width: 340, height: 640 });
  await ask(markup, "Query", JSON.stringify({ rooms: { [markup]: { topic: 1 } }, notes: { [markup]: 1 } }));
  await until(outcome, [`The user "${markup}" gets this result.`, "Not an admin."]);
  assert.deepEqual((await result()).rooms, { [markup]: { topic: "<b id=made" } });
  const note = await details(`error read /notes/${markup}`);
  assert.deepEqual(note.Reason, [`no such key: ${markup}`]);
  assert.match(`${note["It read"]}`, /tag → "<img id=made/);
  await fitsAsText();

  await ask(markup, "Write", JSON.stringify({ rooms }));
  await ui
    .region("Outcome")
    .getByText(/you may not write .*<img id=made/)
    .waitFor();
  await fitsAsText();
});
