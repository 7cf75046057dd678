// Text from the run only ever goes into textContent, so it stays text.
import { keepEnding, keptEnding } from "./ending.js";
import { Plots } from "./plots.js";
import { drawRig } from "./rig.js";

const MODES = ["stopped", "homing", "swing-up", "balancing", "fault"];
const PUSH = 0.25; // rad/s
const $ = (id) => document.getElementById(id);
const put = (id, text) => { $(id).textContent = text; };
const duration = (s) => (s == null ? "-" : s >= 1e-4 ? `${(s * 1e3).toFixed(2)} ms` : `${(s * 1e6).toFixed(0)} µs`);
const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
const ENDINGS = { duration: "Ran for", horizon: "Reached the horizon after", stopped: "Stopped after", fault: "A fault ended the run after" };
let about, plots, status, heardAt, warned;

function notice(text) {
  put("notice", text);
  $("notice").hidden = !text;
}

function showMode(name) {
  put("mode", name === "balancing" && !about?.pendulum ? "running" : name);
  $("mode").className = name;
  for (const id of ["push", "burst"]) $(id).disabled = name !== "balancing";
}

function begin() {
  put("name", about.name);
  document.title = `${about.name} · fadeloop`;
  put("phi", about.phi.map((phi) => +phi.toPrecision(3)).join(", "));
  $("verdict").classList.toggle("unstable", about.stable === false);
  $("verdict").classList.toggle("unjudged", about.stable === null);
  $("rig").hidden = !about.pendulum;
  $("play").hidden = !about.twin;
  plots = new Plots($("plots"), about);
  showVerdict(0);
}

function showVerdict(falls) {
  const fell = falls ? [`This run has had ${counted(falls, "fall")}. Before it began, the verdict was:`] : [];
  put("verdict", [...fell, ...about.verdict].join(" "));
  $("verdict").classList.toggle("fell", falls > 0);
}

// On the plots' clock, which also runs through a swing-up after a fall.
const elapsed = (ticks) => `${Math.max(ticks / about.rate_hz, plots.ticks.at(-1)?.time ?? 0).toFixed(1)} s`;

function showPairs(pairs, share) {
  const made = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });
  const entry = (name, value) => { const row = made("div", ""); row.append(made("dt", name), made("dd", value)); return row; };
  $("pairs").hidden = !pairs.length;
  $("pairs").replaceChildren(...pairs.flatMap(({ delivered, saved }, number) =>
    [entry(`pair ${number} delivered`, share(delivered)), entry(`pair ${number} alone`, share(saved))]));
}

function showTotals({ ticks, dropped, late, forced, falls, unsent = 0, lost_samples = 0, pairs = [] }) {
  const shareOf = (total) => (count) => `${count} (${((100 * count) / (total || 1)).toFixed(1)}%)`;
  const share = shareOf(ticks - unsent);
  put("time", elapsed(ticks));
  put("dropped", share(dropped - late - forced));
  put("late", share(late));
  put("forced", share(forced));
  for (const [id, count] of [["unsent", unsent], ["lost-samples", lost_samples]]) {
    put(id, shareOf(ticks)(count));
    $(id).parentElement.hidden = !count;
  }
  put("falls", falls);
  showPairs(pairs, share);
  showVerdict(falls);
}

function showOutcome(outcome) {
  const { ended, ticks, falls, fault, report } = outcome;
  showTotals(outcome);
  showMode(fault ? "fault" : "stopped");
  $("stop").disabled = true;
  put("ended", `${ENDINGS[ended] ?? "Ended after"} ${elapsed(ticks)}, with ${falls ? counted(falls, "fall") : "no fall"}.`);
  put("fault", fault ? `Fault: ${fault}` : "The input is at zero.");
  const causes = outcome.explained_falls.map(({ time, text }) => `Fell at ${time.toFixed(2)} s. ${text}`);
  if (causes.length && causes.length < falls) causes.unshift(`Only the last ${causes.length} are listed.`);
  $("causes").replaceChildren(...causes.map((textContent) => Object.assign(document.createElement("li"), { textContent })));
  put("command", report);
  $("report").hidden = !report;
  $("outcome").classList.add(fault ? "fault" : falls ? "fell" : "good");
  $("outcome").hidden = false;
}

function showStatus() {
  showMode(MODES[status.mode]);
  showTotals(status);
  put("input", `${status.u.map((u) => (u ?? NaN).toFixed(3)).join(", ")} ${about.input_unit}`.trim());
  put("theta", status.theta ?? "-");
  put("bursts", `${status.burst} (${status.longest_burst})`);
  put("latency", duration(status.latency_median));
  put("lateness", duration(status.lateness_median));
}

function show(news) {
  if (news.about) { about = news.about; begin(); notice(""); }
  if (news.ticks.length) plots.add(news.ticks);
  if (news.status) {
    if (news.status.time !== status?.time) heardAt = performance.now();
    status = news.status;
    showStatus();
  }
  if (news.warning && news.warning !== warned) notice((warned = news.warning));
  if (news.outcome) {
    events.close();
    showOutcome(news.outcome);
    keepEnding({ ...news, about, ticks: plots.ticks });
  }
}

const events = new EventSource("events");
events.onmessage = ({ data }) => show(JSON.parse(data));
events.onerror = () => {
  const ending = !about && keptEnding();
  if (ending) return show(ending);
  showMode("no connection");
  notice("The run cannot be reached. What you see is old, and Stop cannot act.");
};

async function act(name, amount = 0) {
  try {
    const answer = await fetch(`actions/${name}?amount=${amount}`, { method: "POST", headers: { "X-Token": location.hash.slice(1) } });
    if (!answer.ok) notice(await answer.text());
  } catch {
    notice("The run cannot be reached, so nothing was done.");
  }
}
// The next run's address may differ only after the #, which loads nothing by itself.
onhashchange = () => location.reload();
$("stop").onclick = () => act("stop");
$("push").onclick = () => act("push", Math.random() < 0.5 ? PUSH : -PUSH);
$("burst").onclick = () => act("burst", Number($("drops").value));

function animate(now) {
  if (about?.pendulum && status?.x.length) {
    // The state comes once a tick. In between, it moves on at its speed.
    const ahead = Math.min(Math.max(now - heardAt, 0) / 1000, 1 / about.rate_hz, 0.1);
    const [arm, pendulum, armSpeed, speed] = status.x;
    drawRig($("rig"), arm + armSpeed * ahead, pendulum + speed * ahead, status.burst > 0);
  }
  requestAnimationFrame(animate);
}
requestAnimationFrame(animate);
