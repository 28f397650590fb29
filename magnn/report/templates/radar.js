// The radar page's depth slices and 3-D view. Both draw on plain canvases, so they need no WebGL.

const element = (id) => document.getElementById(id);
const volume = JSON.parse(element("volume").textContent);
const codes = Uint8Array.from(atob(volume.codes), (letter) => letter.charCodeAt(0));
const [slices, rows, columns] = volume.shape, cells = rows * columns;
const width = columns * volume.cell[0], height = rows * volume.cell[1], depth = slices * volume.thickness;
const short = (number) => +number.toPrecision(3);
const MOST_VOXELS = 30000;

// The code that this share of the surveyed voxels stays at or under.
function quantile(values, share) {
  const counts = new Uint32Array(256);
  for (const code of values) counts[code]++;
  let left = share * (values.length - counts[0]), code = 1;
  while (code < 255 && (left -= counts[code]) > 0) code++;
  return code;
}

function ticks(first, length, pixels) {
  const least = (length * 70) / pixels, decade = 10 ** Math.floor(Math.log10(least));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= least), found = [];
  for (let at = Math.ceil(first / step); at * step <= first + length; at++) found.push(+(at * step).toPrecision(9));
  return found;
}

function drawSlice() {
  const number = +element("depth").value, layer = codes.subarray(number * cells, (number + 1) * cells);
  element("depths").value = `${short(number * volume.thickness)} to ${short((number + 1) * volume.thickness)} m`;
  const top = Math.max(element("stretch").checked ? quantile(layer, 0.99) - 1 : 254, 1);
  const image = new ImageData(columns, rows);
  layer.forEach((code, at) => {
    const grey = 255 * (1 - ((code - 1) / top) ** 2), row = rows - 1 - Math.floor(at / columns);
    image.data.set(code ? [grey, grey, grey, 255] : [213, 226, 236, 255], 4 * (row * columns + (at % columns)));
  });
  const picture = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
  picture.getContext("2d").putImageData(image, 0, 0);

  const canvas = element("slice"), left = 90, above = 16, scale = Math.min(1270 / width, 760 / height);
  const wide = Math.max(width * scale, 40), tall = Math.max(height * scale, 40); // a lone line stays visible
  canvas.height = above + tall + 60;
  const pen = Object.assign(canvas.getContext("2d"), { font: "18px system-ui", fillStyle: "#6b645a", textAlign: "center" });
  pen.drawImage(picture, left, above, wide, tall);
  pen.strokeRect(left, above, wide, tall);
  const [west, south] = volume.corner;
  for (const x of ticks(west, width, wide)) pen.fillText(x, left + ((x - west) / width) * wide, above + tall + 24);
  pen.fillText("x, m", left + wide / 2, above + tall + 50);
  pen.fillText("y, m", 22, above + tall / 2 + 6);
  pen.textAlign = "right";
  for (const y of ticks(south, height, tall)) pen.fillText(y, left - 8, above + tall * (1 - (y - south) / height) + 6);
}

// The voxels that the 3-D view may show, strongest first.
function strongest() {
  const floor = quantile(codes, Math.max(0.85, 1 - MOST_VOXELS / codes.length)), found = [];
  codes.forEach((code, at) => code >= Math.max(floor, 2) && found.push(at));
  return found.sort((a, b) => codes[b] - codes[a]).slice(0, MOST_VOXELS);
}

function depthColours() {
  const pen = Object.assign(document.createElement("canvas"), { width: slices, height: 1 }).getContext("2d");
  pen.fillStyle = pen.createLinearGradient(0, 0, slices, 0);
  volume.colours.forEach((colour, at) => pen.fillStyle.addColorStop(at / (volume.colours.length - 1), colour));
  pen.fillRect(0, 0, slices, 1);
  const { data } = pen.getImageData(0, 0, slices, 1);
  return Array.from({ length: slices }, (_, at) => `rgb(${data.slice(4 * at, 4 * at + 3)})`);
}

const voxels = strongest(), colours = depthColours();
const exaggeration = +((0.5 * Math.max(width, height)) / depth).toPrecision(1);
let tilt = 0.45;

function drawBlock() {
  const canvas = element("block"), pen = canvas.getContext("2d"), turn = (element("turn").value * Math.PI) / 180;
  const across = Math.hypot(width, height), [sin, cos] = [Math.sin(turn), Math.cos(turn)];
  const scale = Math.min(1200 / across, 720 / (across * Math.sin(tilt) + depth * exaggeration * Math.cos(tilt)));
  const project = (column, row, slice) => {
    const x = (column / columns - 0.5) * width, y = (row / rows - 0.5) * height;
    const down = (slice / slices - 0.5) * depth * exaggeration * Math.cos(tilt) - (x * sin + y * cos) * Math.sin(tilt);
    return [canvas.width / 2 + scale * (x * cos - y * sin), canvas.height / 2 + scale * down];
  };
  const corners = (column, row, wide, long) => [[column, row], [column + wide, row], [column + wide, row + long], [column, row + long]];
  const path = (points) => {
    pen.beginPath();
    for (const point of points) pen.lineTo(...project(...point));
    pen.closePath();
  };
  const outline = corners(0, 0, columns, rows), frame = (slice) => outline.map((corner) => [...corner, slice]);
  pen.clearRect(0, 0, canvas.width, canvas.height);
  Object.assign(pen, { strokeStyle: "#b5ad9f", lineWidth: 1 });
  for (const points of [frame(0), frame(slices), ...outline.map((corner) => [[...corner, 0], [...corner, slices]])]) {
    path(points);
    pen.stroke();
  }
  // The view is always from above, so painting from the bottom up hides what should be hidden.
  const kept = voxels.filter((at) => !element("dig").checked || at >= element("depth").value * cells);
  for (const at of kept.slice(0, (voxels.length * element("share").value) / 100).sort((a, b) => b - a)) {
    const slice = Math.floor(at / cells);
    path(corners(at % columns, Math.floor((at % cells) / columns), 1, 1).map((corner) => [...corner, slice + 0.5]));
    pen.fillStyle = pen.strokeStyle = colours[slice];
    pen.fill();
    pen.stroke();
  }
  Object.assign(pen, { strokeStyle: "#9a4a22", lineWidth: 2, fillStyle: "#26231f", font: "20px system-ui", textAlign: "center" });
  path(frame(+element("depth").value + 0.5));
  pen.stroke();
  for (const [text, column, row] of [["0", 0, 0], [`x ${short(width)} m`, columns, 0], [`y ${short(height)} m`, 0, rows]]) {
    const [x, y] = project(column, row, 0);
    pen.fillText(text, x, y - (row ? 30 : 8));
  }
}

const block = element("block");
block.addEventListener("pointerdown", (event) => block.setPointerCapture(event.pointerId));
block.addEventListener("pointermove", (event) => {
  if (!block.hasPointerCapture(event.pointerId)) return;
  element("turn").value = ((+element("turn").value + event.movementX / 2 + 540) % 360) - 180;
  tilt = Math.min(Math.max(tilt + event.movementY / 250, 0.05), 1.5);
  drawBlock();
});
for (const id of ["depth", "stretch"]) element(id).addEventListener("input", drawSlice);
for (const id of ["depth", "turn", "share", "dig"]) element(id).addEventListener("input", drawBlock);
element("exaggeration").textContent = exaggeration;
element("depth").value = Math.floor(slices / 4);
drawSlice();
drawBlock();
