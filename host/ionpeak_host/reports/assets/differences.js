// Which clusters differ between the classes: the table's ranking, and the volcano plot.

const NAMED_DIFFERENCES = 14;
const FIRST_FURTHER_COLUMN = 4; // behind a cluster's name and place

// Lists the clusters, with their `differences` and in their order if there are any.
function clusterTable(differences, onPick) {
  const joined = (row, more = []) => [...row.slice(0, FIRST_FURTHER_COLUMN), ...more, ...row.slice(FIRST_FURTHER_COLUMN)];
  const rows = DATA.rows.map((row, c) => joined(row, differences?.rows[c]));
  byId("table").replaceChildren();
  return sortableTable(byId("table"), joined(DATA.columns, differences?.columns), rows, onPick, differences?.order);
}

// A fold change from 0 has no place on the axis, so it goes to the edge. Where there is none, 0.
function volcanoPlaces({ points }) {
  const sizes = points.map(({ fold }) => (typeof fold === "number" ? Math.log2(fold || 1) : 0));
  const edge = Math.ceil(1.1 * Math.max(1, ...sizes.map(Math.abs))) + 1;
  const x = points.map(({ fold, sign }, i) => sign * (fold === "∞" ? edge : sizes[i]));
  return { x, y: points.map(({ fdr }) => -Math.log10(fdr)), edge };
}

function labelVolcano(differences, chosen) {
  const { xaxis, yaxis } = byId("volcano").layout;
  const { x, y } = volcanoPlaces(differences);
  const span = (at, [low, high], share) => [at - share * (high - low), at + share * (high - low)];
  const items = differences.points.flatMap(({ cluster, fdr }, i) => {
    const named = cluster === chosen || (i < NAMED_DIFFERENCES && fdr <= differences.level);
    const text = clipped(DATA.clusters[cluster].label, 20);
    return named ? [{ text, irm: span(x[i], xaxis.range, 0.005), retention: span(y[i], yaxis.range, 0.015) }] : [];
  });
  return labelPlot("volcano", items, COLOURS.ink, "#fff");
}

async function drawVolcano(differences, chosen) {
  const { points, classes, level } = differences;
  const { x, y, edge } = volcanoPlaces(differences);
  const found = points.filter(({ fdr }) => fdr <= level).length;
  byId("discoveries").textContent = `${found} of ${points.length} tested, at a false discovery rate of ${100 * level}%`;
  const symbol = ({ fold, sign }) => (fold === "∞" ? `triangle-${sign > 0 ? "right" : "left"}` : fold === null ? "diamond" : "circle");
  const trace = {
    mode: "markers", hoverinfo: "text", x, y, customdata: points.map(({ cluster }) => cluster),
    text: points.map(({ cluster, high, fold, fdr, note }) => plain([
      columnName(DATA.clusters[cluster]), high !== null && `highest in ${classes[high]}`,
      fold !== null && `${formatted(fold)}-fold`, `FDR ${formatted(fdr)}`, note,
    ].filter(Boolean).join("; "))),
    marker: {
      size: points.map(({ cluster }) => (cluster === chosen ? 14 : 9)), symbol: points.map(symbol), opacity: 0.85,
      color: points.map(({ fdr, high }) => (fdr <= level && high !== null ? CYCLE[high % CYCLE.length] : COLOURS.grey)),
      line: { color: COLOURS.ink, width: points.map(({ cluster }) => (cluster === chosen ? 2 : 0)) },
    },
  };
  const [a, b] = classes.map((name) => shortened(name, 20));
  const title = classes.length > 2 ? "Fold change, highest class over lowest" : `← higher in ${a}  ·  fold change  ·  higher in ${b} →`;
  const step = Math.ceil(edge / 6);
  const inner = Array.from({ length: 11 }, (_, i) => (i - 5) * step).filter((at) => Math.abs(at) < edge);
  const top = Math.max(2, 1.15 * Math.max(...y));
  const decades = Array.from({ length: 9 }, (_, i) => i * Math.ceil(top / 8));
  const limit = -Math.log10(level);
  await draw("volcano", [trace], {
    xaxis: axis(title, {
      range: [classes.length > 2 ? -0.5 : -1.1 * edge, 1.1 * edge], zeroline: true, zerolinecolor: "#c3c9d0",
      tickvals: [-edge, ...inner, edge], ticktext: ["∞", ...inner.map((at) => `${2 ** Math.abs(at)}`), "∞"],
    }),
    yaxis: axis("False discovery rate", {
      range: [-0.05 * top, top], tickvals: decades, ticktext: decades.map((d) => (d > 3 ? `10<sup>−${d}</sup>` : (10 ** -d).toFixed(d))),
    }),
    shapes: [{ type: "line", xref: "paper", x0: 0, x1: 1, y0: limit, y1: limit, line: { color: COLOURS.grey, width: 1, dash: "dash" } }],
  });
  return labelVolcano(differences, chosen);
}
