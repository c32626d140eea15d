// Unpacks the data, and draws the page from its state.

function render() {
  table("summary", "summary", data.summary);
  if (data.runNotes.rows.length) table("run-notes", "notes", data.runNotes);
  renderProgress();
  renderRun();
}

async function start() {
  const packed = Uint8Array.from(atob($("data").textContent), (char) => char.charCodeAt(0));
  data = await new Response(new Blob([packed]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
  document.title = `${data.name} – netsim report`;
  const texts = { name: data.name, best: data.best, scenario: data.scenario, "scenario-cut": data.scenarioCut, "runs-cut": data.runsCut };
  for (const [id, text] of Object.entries(texts)) $(id).textContent = text;
  for (const [id, notes] of [["notes", data.notes], ["summary-notes", data.summaryNotes]]) $(id).append(...notes.map((note) => element("li", {}, note)));
  $("loading").remove();
  document.querySelector("main").hidden = false;
  render();
  for (const event of ["popstate", "hashchange", "pageshow"]) addEventListener(event, render);
  matchMedia("(width < 700px)").onchange = render;
}

start();
