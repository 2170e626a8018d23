// The page of a study: its state, and the controls that change it.

start(async () => {
  let chosen = DATA.first;
  let columns = []; // the clusters in the feature heat map
  const label = () => DATA.labels[byId("label").selectedIndex];
  const groups = () => (label() ?? DATA).groups;
  const raw = () => !byId("subtract").checked;
  const showMap = () => drawClusterMap(chosen, byId("names").checked);
  if (chosen === null) {
    element("p", byId("table"), "This study has no clusters.");
    for (const section of document.querySelectorAll("main > section")) section.hidden = true;
    driftSwitch(showMap);
    return showMap();
  }

  const runs = DATA.runs && (await loadSpectra());
  const differences = () => label()?.differences;
  let markRow;
  const means = runs && meanMaps(runs, choose);
  const scale = buttonSwitch("scales", "scale", "relative", showFeatures);
  const layout = buttonSwitch("layouts", "layout", "one", showGallery);
  const scaling = buttonSwitch("scalings", "scaling", "log", showPca);
  const pca = () => DATA.pca[scaling()];
  const components = () => byId("components").value.split(" ").map(Number);

  function showFeatures() {
    const least = Number(byId("least").value);
    columns = DATA.clusters.filter((c) => c.count >= least || c.index === chosen);
    return drawFeatures(columns, groups(), scale(), columns.indexOf(DATA.clusters[chosen]));
  }

  function showGallery() {
    byId("tiles").hidden = layout() !== "one";
    byId("sheet-box").hidden = layout() === "one";
    if (layout() === "one") return drawTiles(DATA.clusters[chosen], groups(), runs, raw());
    return drawSheet(columns, groups(), runs, raw(), (index) => {
      byId("layouts").firstElementChild.click();
      choose(index);
      byId("detail").scrollIntoView();
    });
  }

  function showSpectra() {
    if (!runs) return null;
    showGallery();
    return means.show(groups(), raw(), DATA.clusters[chosen]);
  }

  function showPca() {
    const few = pca().titles.length < 3;
    byId("components").disabled = few;
    if (few) byId("components").selectedIndex = 0;
    return Promise.all([drawScores(pca(), components(), groups(), label()), drawLoadings(pca(), components(), chosen)]);
  }

  function showChosen() {
    markRow(chosen);
    const cluster = DATA.clusters[chosen];
    const place = `${cluster.retention.toFixed(1)} s, ${driftText(cluster.irm)}`;
    byId("chosen").textContent = `${cluster.label} at ${place}`;
    byId("remark").textContent = clusterMarks(cluster);
    return Promise.all([
      showMap(),
      drawSeries(cluster, groups(), byId("by-time").checked),
      label() && drawComparison(cluster, groups(), label()),
      differences() && drawVolcano(differences(), chosen),
    ]);
  }

  function showTable() {
    markRow = clusterTable(differences(), choose);
    byId("differences").hidden = !differences();
  }

  const showAll = () => Promise.all([showChosen(), showFeatures(), showSpectra(), pca() && showPca()]);

  // The heat maps take long to draw, so only their marks are moved.
  function choose(index) {
    chosen = index;
    const column = columns.indexOf(DATA.clusters[chosen]);
    const marked = { "shapes[0].x0": column - 0.5, "shapes[0].x1": column + 0.5 };
    return Promise.all([
      showChosen(),
      column < 0 ? showFeatures() : Plotly.relayout("features", marked),
      runs && layout() === "one" && showGallery(),
      runs && means.mark(DATA.clusters[chosen]),
      pca() && drawLoadings(pca(), components(), chosen),
    ]);
  }

  for (const { name } of DATA.labels) element("option", byId("label"), name);
  byId("label").selectedIndex = DATA.firstLabel;
  chosen = differences()?.order[0] ?? chosen;
  showTable();
  byId("label-box").hidden = byId("comparison").hidden = !DATA.labels.length;
  if (!DATA.labels.length) byId("charts").className = "";
  byId("by-time-box").hidden = !DATA.times;
  byId("by-time").checked = Boolean(DATA.times) && evenInTime();
  byId("label").onchange = async () => {
    showTable();
    showDriftColumn(Object.keys(DATA.drift.axes).find((name) => DATA.drift.axes[name] === drift));
    await showAll();
    watchVolcano();
    Plotly.Plots.resize("map"); // the table beside it has another width now
  };
  byId("by-time").onchange = showChosen;
  byId("gallery").hidden = byId("means").hidden = !runs;
  byId("no-spectra").hidden = Boolean(runs);
  byId("subtract").onchange = showSpectra;
  for (const button of byId("scalings").children) button.disabled = !DATA.pca[button.dataset.scaling];
  byId("pca").hidden = !pca();
  byId("components").onchange = showPca;
  driftSwitch(showAll);
  showStateKeys();
  byId("names").onchange = showMap;
  // Among many clusters, the rare ones would hide the pattern of the rest.
  const counts = DATA.clusters.map((cluster) => cluster.count).sort((a, b) => b - a);
  byId("least").value = Math.min((counts[MAX_TICKS] ?? 0) + 1, Math.ceil(EVERYONE.length / 4));
  byId("least").onchange = () => Promise.all([showFeatures(), runs && showGallery()]);
  await showAll();

  const pick = ({ points: [{ customdata }] }) => customdata >= 0 && later(() => choose(customdata));
  const onMove = (id, action) => byId(id).on("plotly_relayout", (change) => moved(change) && later(action));
  byId("map").on("plotly_click", pick);
  onMove("map", () => labelClusterMap(chosen, byId("names").checked));
  byId("features").on("plotly_click", ({ points: [{ x }] }) => later(() => choose(columns[x].index)));
  let watched = false;
  function watchVolcano() {
    if (watched || !differences()) return;
    watched = true;
    byId("volcano").on("plotly_click", pick);
    onMove("volcano", () => differences() && labelVolcano(differences(), chosen));
  }
  watchVolcano();
  if (pca()) {
    byId("loadings").on("plotly_click", pick);
    onMove("loadings", () => labelLoadings(pca(), components(), chosen));
  }
});
