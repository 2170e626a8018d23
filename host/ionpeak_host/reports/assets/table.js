let showDriftColumn = () => {}; // puts the table's column of IRM into the unit of the drift axis

const LONG_TEXT = 24; // characters from which a cell is wrapped; nothing is ever cut off

function showAsTags(cell) {
  const words = cell.textContent.split(", ").filter(Boolean);
  cell.textContent = "";
  for (const word of words) {
    element("span", cell, word, "tag").dataset.word = word.replace(/ \d+×$/, "");
    cell.append(" ");
  }
}

// A sortable table. `columns` are [title, unit, decimals]; `onPick` gets a row's index in `rows`.
// The rows start in the order of the indices in `ranking`.
// Returns a function that marks a row as chosen and scrolls to it.
function sortableTable(box, columns, rows, onPick, ranking = []) {
  const table = element("table", box);
  const head = element("tr", element("thead", table));
  const body = element("tbody", table);
  const kinds = columns.map((_, c) => (rows.some((r) => typeof r[c] === "string" && r[c] !== "∞") ? "text" : ""));
  const shown = [...columns.keys()].filter((c) => rows.some((r) => r[c] !== null && r[c] !== ""));
  const lines = rows.map((row, index) => {
    const tr = element("tr", body);
    for (const c of shown) {
      const cell = element("td", tr, formatted(row[c], columns[c][2]), kinds[c]);
      if (columns[c][0] === "Flags") showAsTags(cell);
      else if (cell.textContent.length > LONG_TEXT) cell.classList.add("long");
    }
    tr.onclick = () => onPick(index);
    return tr;
  });
  body.append(...ranking.map((index) => lines[index]));

  function sort(c, th) {
    const sign = th.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of head.children) other.removeAttribute("aria-sort");
    th.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const order = [...rows.keys()].sort((i, j) => {
      const [a, b] = [rows[i][c], rows[j][c]].map((value) => (value === "∞" ? Number.MAX_VALUE : value));
      const [noA, noB] = [a, b].map((value) => value === null || value === "");
      if (noA || noB) return noA - noB; // empty cells go last either way
      return sign * (kinds[c] ? `${a}`.localeCompare(b, "en", { numeric: true }) : a - b);
    });
    body.append(...order.map((index) => lines[index]));
  }

  for (const c of shown) {
    const th = element("th", head, "", kinds[c]);
    const button = element("button", th);
    element("span", button, columns[c][0]);
    element("small", button, columns[c][1]);
    button.onclick = () => sort(c, th);
  }

  showDriftColumn = (name) => {
    const c = columns.findIndex(([title, unit]) => title === "IRM" && unit === "Vs/cm²");
    const place = shown.indexOf(c);
    head.children[place].querySelector("span").textContent = drift.column;
    head.children[place].querySelector("small").textContent = drift.unit;
    lines.forEach((tr, i) => {
      const own = DATA.drift.cells?.[name];
      tr.children[place].textContent = formatted(own ? own[i] : rows[i][c] * drift.per_irm, drift.decimals);
    });
  };

  if (box.parentNode.matches(".listing")) box.parentNode.style.width = `clamp(34vw, ${table.offsetWidth + 30}px, 60vw)`;

  let chosen = null;
  box.tabIndex = 0;
  box.onkeydown = (event) => {
    const way = { ArrowDown: "nextSibling", ArrowUp: "previousSibling" }[event.key];
    if (!way) return;
    event.preventDefault();
    (chosen ? chosen[way] : body.firstChild)?.click();
  };

  return (index) => {
    chosen?.removeAttribute("aria-selected");
    chosen = lines[index] ?? null;
    if (!chosen) return;
    chosen.setAttribute("aria-selected", "true");
    // Not scrollIntoView, which would move the whole page.
    const lowest = chosen.offsetTop + chosen.offsetHeight - box.clientHeight;
    const highest = chosen.offsetTop - head.offsetHeight;
    const closest = clamp(box.scrollTop, lowest, highest);
    const far = Math.abs(closest - box.scrollTop) > 2 * chosen.offsetHeight;
    box.scrollTop = far ? (lowest + highest) / 2 : closest;
  };
}
