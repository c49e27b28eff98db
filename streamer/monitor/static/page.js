// Asks for the list of scans twice a second, and for the whole of the shown one when it has changed.
// Words from the server only ever become text nodes.

import { drawCourses } from "./courses.js";
import { drawDrift, drawSnr, drawSpectrum } from "./plots.js";

const POLL_MS = 500;
const ABSENT = "–";
const FILES = { "report.html": "report", "console.png": "picture" };
const TWINS = ["Cr", "PCr", "GPC", "PCh"]; // Their sums say all that a glance can use.
const NO_SCAN = { header: {}, frequency_hz: [], rejected: [], alerts: [], snr: [], latest: null };

const byId = (id) => document.getElementById(id);

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

const link = (words, href, target = "") => Object.assign(element("a", "", words), { href, target });
const minutes = (seconds) => `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;

function showFigure(id, value, unit = "") {
  byId(id).replaceChildren(value ?? ABSENT, element("small", "", value == null ? "" : ` ${unit}`));
}

function showState(grade, words, meaning = "") {
  document.body.className = grade;
  byId("state").textContent = words;
  byId("meaning").textContent = meaning;
}

function showHeader({ header, latest, running, rejected }) {
  const chain = header.chain ?? latest?.chain;
  const left = header.expected_transients - rejected.length;
  byId("title").textContent = chain ? `MR spectroscopy: ${chain}` : "MR spectroscopy";
  byId("description").textContent = header.description ?? "";
  const done = running ? rejected.length / (header.expected_transients || Infinity) : Number(Boolean(latest));
  byId("progress").style.width = `${100 * Math.min(done, 1)}%`;
  if (running) {
    const timed = left > 0 && header.repetition_time_s;
    showState("running", "Scanning", timed ? `about ${minutes(left * header.repetition_time_s)} left` : "");
  } else if (latest?.kept_as) {
    showState("note", "Kept", latest.verdict_text);
  } else if (latest) {
    showState(latest.quality.verdict, latest.quality.verdict.toUpperCase(), latest.verdict_text);
  } else {
    showState("note", "Waiting for a scan");
  }
}

function showAlerts({ alerts, latest, running }) {
  const byFault = new Map(alerts.map((each) => [["other", "coil"].includes(each.kind) ? each.text : each.kind, each]));
  const raised = new Map([...byFault.values()].reverse().map(({ text, severity }) => [text, severity]));
  // The result has the last word on each fault. Its other notes are left to the report.
  const final = Object.entries(latest?.banners ?? {}).filter(([text, severity]) => severity !== "note" || raised.has(text));
  const graded = running || !latest ? raised : final;
  const order = ["fail", "warn", "note"];
  const items = [...graded]
    .sort(([, a], [, b]) => order.indexOf(a) - order.indexOf(b))
    .map(([text, severity]) => {
      const lead = text.indexOf(": ") + 1;
      return element("li", severity, element("b", "", text.slice(0, lead)), text.slice(lead));
    });
  byId("alerts").replaceChildren(...items);
}

function showFigures({ header, latest, rejected }) {
  const begun = rejected.length > 0;
  showFigure("count", begun ? rejected.length : null, header.expected_transients ? `of ${header.expected_transients}` : "");
  showFigure("rejected", begun ? rejected.filter(Boolean).length : null);
  showFigure("snr", latest?.quality.snr?.toFixed(0));
  showFigure("linewidth", latest?.quality.linewidth_hz?.toFixed(1), "Hz");
  showFigure("drift", latest?.drift_hz?.toFixed(1), "Hz");
}

function showForecast({ latest, running, rejected }) {
  const forecast = latest?.forecast;
  const sound = forecast?.needed && latest.quality.verdict !== "fail";
  byId("target").textContent = forecast ? `Forecast for ${forecast.metabolite} CRLB ≤ ${forecast.target_percent} %` : "Forecast";
  byId("forecast").className = sound && forecast.met ? "pass" : "";
  if (!sound) return showFigure("forecast", null);
  if (forecast.met) return showFigure("forecast", "Target met", `${forecast.crlb_percent.toFixed(1)} %`);
  const more = Math.max(forecast.needed - rejected.length, 1);
  const wait = running && forecast.repetition_time_s ? ` (${minutes(more * forecast.repetition_time_s)})` : "";
  const count = forecast.at_least ? `≥ ${more}` : `${more} ± ${forecast.needed_sd}`;
  showFigure("forecast", count, `more transients${wait}`);
}

function showTable(latest) {
  const { heading, rows } = latest?.table ?? { rows: [] };
  const full = 1.04 * Math.max(...rows.map((row) => row.value + (row.weak ? 0 : row.sd)));
  const share = (value) => 100 * Math.min(Math.max(value / full, 0), 1);
  const target = latest?.forecast?.metabolite;
  const telling = rows.filter(({ name }) => !TWINS.includes(name) || name === target);
  const lines = telling.map(({ name, value, sd, cell, cell_mm, percent, weak, part }) => {
    const [bar, error] = [element("div", "bar"), element("div", "error")];
    const [low, high] = [share(value - (sd ?? Infinity)), share(value + (sd ?? Infinity))];
    bar.style.width = `${share(value)}%`;
    Object.assign(error.style, { left: `${low}%`, width: `${high - low}%` });
    const marks = ["row", weak && "weak", part && "part", name === target && "target"];
    return element("div", marks.filter(Boolean).join(" "), element("b", "", name), element("div", "scale", bar, sd === 0 ? "" : error),
                   ...[cell, cell_mm].filter(Boolean).flatMap(([number, bound]) => [element("span", "", number), element("small", "", bound)]),
                   element("small", "", percent));
  });
  const scaled = rows.some((row) => row.cell_mm);
  const units = rows.length ? [heading, ...(scaled ? ["mM"] : [])] : [];
  byId("columns").replaceChildren(...units.map((unit) => element("span", "", unit)), element("small", "", rows.length ? "CRLB" : ""));
  byId("table-panel").className = scaled ? "scaled" : "";
  byId("metabolites").className = latest?.quality.verdict === "fail" ? "untrusted" : "";
  byId("metabolites").replaceChildren(...lines);
}

function showScan(scan) {
  const total = Math.max(scan.header.expected_transients ?? 16, scan.rejected.length);
  for (const show of [showHeader, showAlerts, showFigures, showForecast]) show(scan);
  showTable(scan.latest);
  byId("spectrum-title").textContent = scan.latest?.spectrum?.title ?? "Spectrum";
  drawSpectrum(scan.latest?.spectrum);
  drawDrift(scan.frequency_hz, scan.rejected, total);
  drawSnr(scan.snr, total);
  drawCourses(scan.latest?.time_courses, scan.header.expected_transients * scan.header.repetition_time_s);
}

function startTime(scanId) {
  const utc = scanId.replace(/^(....)(..)(..)T(..)(..)(..)Z.*/, "$1-$2-$3T$4:$5:$6Z");
  const parts = { day: "numeric", month: "short", hour: "2-digit", minute: "2-digit" };
  return new Date(utc).toLocaleString("en-GB", parts);
}

function showList(scans, shown) {
  const items = scans.map(({ scan_id, chain, running, status, kept_as, verdict, revision, files, dicom }) => {
    const links = Object.entries(FILES)
      .filter(([file]) => files.includes(file))
      .map(([file, words]) => link(words, `scans/${scan_id}/${file}`, "_blank"));
    const time = revision ? link(startTime(scan_id), `#${scan_id}`) : element("span", "", startTime(scan_id));
    const grade = running ? "running" : kept_as ? "note" : verdict;
    const outcome = element("b", grade, kept_as ?? (status === "partial" ? "partial" : grade));
    return element("li", scan_id === shown?.scan_id ? "shown" : "", time, element("span", "", chain ?? "", dicom === "sent" ? " · in PACS" : ""),
                   outcome, element("span", "files", ...links));
  });
  byId("scans").replaceChildren(...items);
}

function showOutbox(held) {
  const count = `${held.length} ${held.length === 1 ? "scan is" : "scans are"} not in the PACS. `;
  const latest = held.map(({ scan_id, text }) => `${startTime(scan_id)}: ${text}`).at(-1);
  byId("outbox").hidden = !latest;
  byId("outbox").replaceChildren(element("b", "", count), latest ?? "");
}

async function get(path) {
  const response = await fetch(path, { cache: "no-store", signal: AbortSignal.timeout(10_000) });
  if (!response.ok) throw new Error(`${path}: ${response.status}`);
  return response.json();
}

let drawn = {};

async function refresh() {
  const scans = await get("api/scans");
  const heard = scans.filter((scan) => scan.revision);
  const pinned = heard.find((scan) => `#${scan.scan_id}` === location.hash);
  const shown = pinned ?? heard.find((scan) => scan.running) ?? heard[0];
  // An unchanged list is left alone, or a link could vanish under the pointer.
  const list = JSON.stringify([shown?.scan_id, scans], (key, value) => (key === "revision" ? 0 : value));
  const scan = `${shown?.scan_id} ${shown?.revision}`;
  if (list !== drawn.list) showList(scans, shown);
  if (scan !== drawn.scan) showScan(shown ? await get(`api/scans/${shown.scan_id}`) : NO_SCAN);
  showOutbox(await get("api/outbox"));
  byId("follow").hidden = !pinned;
  drawn = { list, scan };
}

matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => (drawn = {}));
await document.fonts.load('1rem "Source Sans Pro"');
while (true) {
  try {
    await refresh();
  } catch (error) {
    drawn = {};
    showState("offline", "No connection", "What is shown is out of date");
    console.warn(error);
  }
  await new Promise((wake) => setTimeout(wake, POLL_MS));
}
