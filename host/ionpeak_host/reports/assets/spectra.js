// The spectra of a study's measurements, all on one grid. A cell that a run does not reach is NaN.

// The inverse of `_packed_run` in study.py. A measurement without raw data is null.
async function loadSpectra() {
  const runs = [];
  for (const run of DATA.runs) {
    runs.push(run && {});
    for (const name of run ? ["corrected", "background"] : []) {
      const [values, { knee }] = [await unpack(run[name]), run[name]];
      const matrix = new Float32Array(ROWS * COLUMNS).fill(NaN);
      for (let column = run.columns[0], i = 0; column <= run.columns[1]; column++) {
        for (let row = run.rows[0]; row <= run.rows[1]; row++) {
          matrix[row * COLUMNS + column] = knee * Math.sinh(values[i++]);
        }
      }
      runs.at(-1)[name] = matrix;
    }
  }
  return runs;
}

function meanMap(runs, raw) {
  const [total, count] = [new Float32Array(ROWS * COLUMNS), new Float32Array(ROWS * COLUMNS)];
  for (const { corrected, background } of runs) {
    for (let i = 0; i < total.length; i++) {
      if (Number.isNaN(corrected[i])) continue;
      total[i] += raw ? corrected[i] + background[i] : corrected[i];
      count[i]++;
    }
  }
  return total.map((sum, i) => sum / count[i]);
}
