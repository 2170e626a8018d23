// Single spectra over each other, or one of them taken apart.

let axisName = DATA.drift.first;

function tracesOf(spectrum, colour, apart) {
  const factor = spectrum.perIrm[axisName];
  const x = spectrum.irm.map((irm) => irm * factor);
  const traces = [line(shortened(spectrum.name), x, spectrum.y, apart ? COLOURS.ink : colour, { width: 1.2 })];
  if (apart) traces.push(line("baseline and tailing", x, spectrum.ground, COLOURS.orange, { dash: "dash" }));
  for (const { start, y, rip } of apart ? spectrum.peaks : []) {
    const [along, under] = [x, spectrum.ground].map((values) => values.slice(start, start + y.length));
    const outline = line("", [...along, ...along.reverse()], [...y, ...under.reverse()], rip ? COLOURS.blue : COLOURS.vermilion, { width: 0.5 });
    traces.push({ ...outline, fill: "toself", showlegend: false, hoverinfo: "skip" });
  }
  const { peaks } = spectrum;
  traces.push({
    x: peaks.map((peak) => peak.irm * factor), y: peaks.map((peak) => peak.top),
    text: peaks.map((peak) => shortened(peak.name)), textposition: "top center",
    mode: apart ? "markers+text" : "markers", showlegend: false, hovertemplate: "%{x} %{text}<extra></extra>",
    marker: {
      color: apart ? COLOURS.ink : colour, size: peaks.map((peak) => (peak.rip ? 11 : 6)),
      symbol: peaks.map((peak) => (peak.rip ? "triangle-down" : "circle")),
    },
  });
  return traces.map((trace) => ({ ...trace, legendgroup: spectrum.name }));
}

function show() {
  const chosen = DATA.spectra[byId("spectrum").selectedIndex - 1];
  const shown = chosen ? [chosen] : DATA.spectra;
  const ends = shown.flatMap(({ span, perIrm }) => span.map((irm) => irm * perIrm[axisName]));
  const range = [Math.min(...ends), Math.max(...ends)];
  let [low, high] = [Infinity, -Infinity];
  for (const { irm, y, span } of shown) {
    y.forEach((value, i) => {
      if (irm[i] >= span[0] && irm[i] <= span[1]) [low, high] = [Math.min(low, value), Math.max(high, value)];
    });
  }
  const room = (high - low) / 20 || 1;
  const traces = shown.flatMap((one, k) => tracesOf(one, CYCLE[k % CYCLE.length], shown.length === 1));
  return draw("curves", traces, {
    // Each spectrum has its own scale, so `draw` must not take the title for one to convert.
    xaxis: axis(`${DATA.drift.axes[axisName].title} `, { range }),
    yaxis: axis(DATA.titles.signal, { range: [low - room, high + 2 * room] }), showlegend: true,
  });
}

start(async () => {
  const choice = byId("spectrum");
  for (const name of ["all", ...DATA.spectra.map((one) => one.name)]) element("option", choice, name);
  choice.parentNode.hidden = DATA.spectra.length < 2;
  choice.onchange = show;
  for (const button of byId("drift").children) button.disabled = !DATA.drift.axes[button.dataset.axis];
  const pressed = buttonSwitch("drift", "axis", axisName, () => {
    axisName = pressed();
    show();
  });
  const mark = sortableTable(byId("peaks"), DATA.columns, DATA.rows.map((row) => row[1]), (index) => {
    mark(index);
    choice.selectedIndex = DATA.rows[index][0] + 1;
    show();
  });
  await show();
});
