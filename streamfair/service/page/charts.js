// The two canvases: who envies whom, and moves so far.

const LABELLED_AGENTS_MAX = 14;
const ENVY_PIXELS_MIN = 4;
const ENVY_HINT = "How each row's agent sees each column's bundle. Orange: better than its own.";

const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);
const short = (name) => (name.length > 8 ? `${name.slice(0, 7)}…` : name);

function surface(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  pen.textBaseline = "middle";
  pen.fillStyle = colour("faint");
  return { pen, width, height };
}

// `envy` runs from -1 to 1: by how much a row's agent prefers a column's bundle to its own.
export function drawEnvy(canvas, note, { names, envy }) {
  const { pen, width, height } = surface(canvas);
  const labelled = names.length <= LABELLED_AGENTS_MAX;
  const [left, top] = labelled ? [62, 20] : [0, 0];
  const [wide, high] = [(width - left) / names.length, (height - top) / names.length];
  const [gap, warm, calm, rule] = [labelled ? 2 : 0, ...["warm", "calm", "rule"].map(colour)];
  (labelled ? names : []).forEach((name, at) => {
    pen.textAlign = "right";
    pen.fillText(short(name), left - 6, top + (at + 0.5) * high, left - 8);
    pen.textAlign = "center";
    pen.fillText(short(name), left + (at + 0.5) * wide, top / 2, wide - 2);
  });
  const cells = envy.flatMap((row, agent) =>
    row.map((amount, other) => ({ amount, x: left + other * wide, y: top + agent * high })),
  );
  for (const { amount, x, y } of cells.filter(({ amount }) => amount <= 0)) {
    pen.fillStyle = amount < 0 ? calm : rule;
    pen.globalAlpha = Math.min(1, 0.15 - 0.8 * amount);
    pen.fillRect(x, y, wide - gap, high - gap);
  }
  // Among hundreds of agents a cell is one pixel, so envy is drawn last and larger.
  const [across, down] = [wide, high].map((side) => Math.max(ENVY_PIXELS_MIN - side, 0));
  pen.fillStyle = warm;
  for (const { amount, x, y } of cells.filter(({ amount }) => amount > 0)) {
    pen.globalAlpha = Math.min(1, 0.4 + amount);
    pen.fillRect(x - across / 2, y - down / 2, wide + across - gap, high + down - gap);
  }
  canvas.onmouseleave = () => (note.textContent = ENVY_HINT);
  canvas.onmousemove = ({ offsetX, offsetY }) => {
    const [agent, other] = [(offsetY - top) / high, (offsetX - left) / wide].map(Math.floor);
    if (!(agent in names && other in names) || agent === other) return canvas.onmouseleave();
    const amount = envy[agent][other];
    if (amount === null) {
      note.textContent = `${names[agent]} and ${names[other]} are not compared here.`;
      return;
    }
    const verdict = amount > 0 ? "envies" : "does not envy";
    const margin = (100 * Math.abs(amount)).toFixed(1);
    note.textContent = `${names[agent]} ${verdict} ${names[other]}, by a margin of ${margin}%.`;
  };
  if (!canvas.matches(":hover")) canvas.onmouseleave();
}

export function drawMoves(canvas, { history, seq, moves }) {
  const { pen, width, height } = surface(canvas);
  const [most, start] = [Math.max(moves, 1), history[0][0]];
  const left = pen.measureText(most.toLocaleString()).width + 10;
  const [top, bottom, right] = [8, height - 22, width - 4];
  const x = (at) => left + ((at - start) / Math.max(seq - start, 1)) * (right - left);
  const y = (count) => bottom - (count / most) * (bottom - top);
  pen.fillText(`seq ${start.toLocaleString()}`, left, height - 8);
  pen.textAlign = "right";
  pen.fillText(seq.toLocaleString(), right, height - 8);
  for (const count of [0, most]) {
    pen.fillStyle = colour("faint");
    pen.fillText(count.toLocaleString(), left - 6, y(count));
    pen.fillStyle = colour("rule");
    pen.fillRect(left, y(count), right - left, 1);
  }
  // The count is known only at the dots, so the line between them is dashed.
  pen.strokeStyle = pen.fillStyle = colour("warm");
  pen.lineWidth = 2;
  pen.setLineDash([4, 3]);
  pen.beginPath();
  for (const [at, count] of history) pen.lineTo(x(at), y(count));
  pen.stroke();
  for (const [at, count] of history) {
    pen.beginPath();
    pen.arc(x(at), y(count), 3, 0, 2 * Math.PI);
    pen.fill();
  }
}
