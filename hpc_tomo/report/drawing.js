// Draws one layer of a sheet on a canvas: a plane of a volume, a map, or a profile. viewer.py packs the sheets.
"use strict";
const drawing = (() => {
  const MARGIN = { top: 10, bottom: 40, bar: 62 };
  const INK = "#202124", UNKNOWN = "#e9e9e9", CURVE = "#1a66b3", FONT = "12px system-ui, sans-serif";
  const MOST_LABELS = 30;
  const PALE = 110; // the opacity, of 255, of a model where no ray passes

  const at = (axis, index) => axis.first + index * axis.step;
  const span = (axis) => [at(axis, -0.5), at(axis, axis.count - 0.5)];
  const plain = (value) => String(Number(value.toPrecision(10)));
  const offset = (axes, node) => axes.reduce((sum, axis, k) => sum * axis.count + node[k], 0);

  function ticks([from, to], count) {
    const low = Math.min(from, to), high = Math.max(from, to), rough = (high - low) / count;
    const power = 10 ** Math.floor(Math.log10(rough));
    const step = power * [1, 2, 2.5, 5, 10].find((factor) => factor * power >= rough * 0.999);
    const found = [];
    for (let k = Math.ceil(low / step); k * step <= high && found.length <= 2 * count; k++) found.push(k * step);
    return found;
  }

  // Bilinear between nodes, from those that are known; NaN where the nearest is not.
  function between(value, u, v, columns, rows) {
    u = Math.max(0, Math.min(columns - 1, u));
    v = Math.max(0, Math.min(rows - 1, v));
    if (Number.isNaN(value(Math.round(u), Math.round(v)))) return NaN;
    let sum = 0, weights = 0;
    for (let i = Math.floor(u); i <= Math.ceil(u); i++) {
      for (let j = Math.floor(v); j <= Math.ceil(v); j++) {
        const weight = (1 - Math.abs(u - i)) * (1 - Math.abs(v - j)), each = value(i, j);
        if (!Number.isNaN(each)) {
          sum += weight * each;
          weights += weight;
        }
      }
    }
    return sum / weights;
  }

  // The box of the plot within the canvas, and the scales between it and metres.
  function frameOf(pen, width, xs, ys, isMap) {
    pen.font = FONT;
    const left = 30 + Math.max(24, ...ticks(ys, 5).map((tick) => pen.measureText(plain(tick)).width));
    let across = Math.max(40, width - left - MARGIN.bar), down = Math.max(200, Math.min(260, 0.52 * width));
    if (isMap) {
      const shape = Math.abs((ys[1] - ys[0]) / (xs[1] - xs[0]));
      down = Math.max(60, Math.min(400, across * shape));
      across = Math.max(40, Math.min(across, down / shape));
    }
    const box = { left: Math.round(left), top: MARGIN.top, width: Math.round(across), height: Math.round(down), xs, ys };
    box.x = (x) => box.left + (box.width * (x - xs[0])) / (xs[1] - xs[0]);
    box.y = (y) => box.top + (box.height * (y - ys[0])) / (ys[1] - ys[0]);
    box.metres = (x, y) => [
      xs[0] + ((x - box.left) / box.width) * (xs[1] - xs[0]),
      ys[0] + ((y - box.top) / box.height) * (ys[1] - ys[0]),
    ];
    return box;
  }

  function write(pen, text, x, y, textAlign, textBaseline) {
    Object.assign(pen, { font: FONT, fillStyle: INK, textAlign, textBaseline }).fillText(text, x, y);
  }

  function label(pen, box, text, x, y) {
    const textAlign = x > box.left + box.width - pen.measureText(text).width - 8 ? "right" : "left";
    x += textAlign === "left" ? 5 : -5;
    y = Math.max(y - 3, box.top + 14);
    Object.assign(pen, { font: FONT, strokeStyle: "#fffd", lineWidth: 3, lineJoin: "round", textAlign, textBaseline: "bottom" });
    pen.strokeText(text, x, y);
    write(pen, text, x, y, textAlign, "bottom");
  }

  function drawAxes(pen, box, acrossLabel, downLabel) {
    const bottom = box.top + box.height;
    Object.assign(pen, { strokeStyle: INK, lineWidth: 1 }).strokeRect(box.left - 0.5, box.top - 0.5, box.width + 1, box.height + 1);
    for (const tick of ticks(box.xs, Math.max(2, box.width / (Math.abs(box.xs[1]) < 1e5 ? 55 : 80)))) {
      write(pen, plain(tick), box.x(tick), bottom + 7, "center", "top");
      pen.fillRect(box.x(tick) - 0.5, bottom, 1, 5);
    }
    for (const tick of ticks(box.ys, box.height < 120 ? 2 : 5)) {
      write(pen, plain(tick), box.left - 7, box.y(tick), "right", "middle");
      pen.fillRect(box.left - 5, box.y(tick) - 0.5, 5, 1);
    }
    write(pen, acrossLabel, box.left + box.width / 2, bottom + 23, "center", "top");
    pen.save();
    pen.rotate(-Math.PI / 2);
    write(pen, downLabel, -box.top - box.height / 2, 2, "center", "top");
    pen.restore();
  }

  function shadeOf(layer, value) {
    const [low, high] = layer.limits, last = layer.shades.length / 3 - 1;
    return 3 * Math.round(last * Math.max(0, Math.min(1, (value - low) / (high - low))));
  }

  function drawBar(pen, box, layer) {
    const [top, bottom] = layer.isDepth ? layer.limits : [...layer.limits].reverse(), left = box.left + box.width + 7;
    for (let row = 0; row < box.height; row++) {
      const shade = shadeOf(layer, top + ((bottom - top) * (row + 0.5)) / box.height);
      pen.fillStyle = `rgb(${layer.shades.slice(shade, shade + 3)})`;
      pen.fillRect(left, box.top + row, 10, 1.5);
    }
    for (const tick of ticks(layer.limits, box.height < 120 ? 2 : 6)) {
      write(pen, plain(tick), left + 14, box.top + (box.height * (tick - top)) / (bottom - top), "left", "middle");
    }
    write(pen, layer.units, left + 14, box.top + box.height + 23, "left", "top");
  }

  function drawImage(pen, box, layer, value, across, down, coverage) {
    const image = new ImageData(box.width, box.height);
    for (let row = 0; row < box.height; row++) {
      const v = (box.metres(0, box.top + row + 0.5)[1] - down.first) / down.step;
      for (let column = 0; column < box.width; column++) {
        const u = ((column + 0.5) / box.width) * across.count - 0.5, pixel = 4 * (row * box.width + column);
        const here = layer.isSmooth ? between(value, u, v, across.count, down.count) : value(Math.round(u), Math.round(v));
        if (Number.isNaN(here)) continue;
        const shade = shadeOf(layer, here);
        for (let k = 0; k < 3; k++) image.data[pixel + k] = layer.shades[shade + k];
        image.data[pixel + 3] = coverage?.(Math.round(u), Math.round(v)) === 0 ? PALE : 255;
      }
    }
    const copy = Object.assign(document.createElement("canvas"), { width: box.width, height: box.height });
    copy.getContext("2d").putImageData(image, 0, 0);
    Object.assign(pen, { fillStyle: UNKNOWN }).fillRect(box.left, box.top, box.width, box.height);
    pen.drawImage(copy, box.left, box.top);
  }

  // Through points in metres; NaN breaks it.
  function drawLine(pen, box, points, strokeStyle, lineWidth) {
    let isDown = false;
    pen.beginPath();
    for (const [x, y] of points) {
      const isKnown = !Number.isNaN(x + y);
      if (isKnown) pen[isDown ? "lineTo" : "moveTo"](box.x(x), box.y(y));
      isDown = isKnown;
    }
    Object.assign(pen, { strokeStyle, lineWidth }).stroke();
  }

  function drawContours(pen, box, layer, value, across, down) {
    const points = [], levels = ticks(layer.limits, 14);
    for (let i = 0; i + 1 < across.count; i++) {
      for (let j = 0; j + 1 < down.count; j++) {
        const corners = [[i, j], [i + 1, j], [i + 1, j + 1], [i, j + 1]], depths = corners.map(([u, v]) => value(u, v));
        const low = Math.min(...depths), high = Math.max(...depths);
        for (const level of levels.filter((each) => low < each && each <= high)) {
          corners.forEach(([u, v], k) => {
            const next = (k + 1) % 4, share = (level - depths[k]) / (depths[next] - depths[k]);
            if (depths[k] < level === depths[next] < level) return;
            points.push([at(across, u + share * (corners[next][0] - u)), at(down, v + share * (corners[next][1] - v))]);
            if (points.length % 3 === 2) points.push([NaN, NaN]);
          });
        }
      }
    }
    drawLine(pen, box, points, "#0007", 0.6);
  }

  function drawSurface(pen, box, surface, along, place, rank) {
    const [x, y = { first: 0, step: 1, count: 1 }] = surface.axes, [axis, other] = along === "x" ? [x, y] : [y, x];
    const fixed = place === undefined ? 0 : (place - other.first) / other.step;
    if (fixed < -0.5 || fixed > other.count - 0.5) return;
    const value = (i, j) => surface.values[along === "x" ? i * y.count + j : j * y.count + i];
    const points = Array.from({ length: axis.count }, (_, i) => [at(axis, i), between(value, i, fixed, axis.count, other.count)]);
    drawLine(pen, box, points, "#fff9", 2.6);
    drawLine(pen, box, points, "#000", 1);
    const known = points.filter(([, z]) => !Number.isNaN(z));
    const named = known[Math.floor(known.length * ((0.22 * rank) % 0.88))]; // staggered, for surfaces lie close
    if (named) label(pen, box, surface.name, box.x(named[0]), box.y(named[1]));
  }

  // `rows` are those of the mark's places that lie across and down.
  function drawMark(pen, box, mark, rows, isNear = () => true) {
    const shown = [...mark.places[0].keys()].filter(isNear), points = shown.map((k) => rows.map((row) => mark.places[row][k]));
    if (mark.shape.endsWith("line")) return drawLine(pen, box, points, mark.colour, mark.shape === "line" ? 2 : 0.6);
    const named = new Set();
    points.forEach(([across, down], k) => {
      const x = box.x(across), y = box.y(down), name = mark.labels[shown[k]];
      pen.beginPath();
      if (mark.shape === "dot") pen.arc(x, y, 3.2, 0, 2 * Math.PI);
      else for (const [right, below] of [[0, -4.5], [4, 3], [-4, 3], [0, -4.5]]) pen.lineTo(x + right, y + below);
      Object.assign(pen, { fillStyle: mark.colour, strokeStyle: "#000", lineWidth: 0.8 }).fill();
      pen.stroke();
      if (name && !named.has(name) && named.add(name).size <= MOST_LABELS) label(pen, box, name, x, y);
    });
  }

  function begin(canvas, xs, ys, isMap) {
    const pen = canvas.getContext("2d"), width = canvas.parentNode.clientWidth, box = frameOf(pen, width, xs, ys, isMap);
    const height = box.top + box.height + MARGIN.bottom;
    Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio }).style.height = `${height}px`;
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.save();
    pen.rect(box.left, box.top, box.width, box.height);
    pen.clip();
    return [pen, box];
  }

  // A field changes far less along a depth slice than with depth, so a slice has its own colours.
  function stretched(layer, value, across, down) {
    let low = Infinity, high = -Infinity;
    for (let i = 0; i < across.count; i++) {
      for (let j = 0; j < down.count; j++) {
        if (value(i, j) < low) low = value(i, j);
        if (value(i, j) > high) high = value(i, j);
      }
    }
    return high - low > 1e-4 * Math.abs(high) ? { ...layer, limits: [low, high] } : layer;
  }

  // The plane through `node` that has the axes of these numbers across and down. Gives the box.
  function plane(canvas, sheet, layer, node, [first, second]) {
    const { axes } = sheet, across = axes[first], down = axes[second], isMap = down.name === "y";
    const [pen, box] = begin(canvas, span(across), isMap ? span(down).reverse() : span(down), isMap);
    const third = axes.findIndex((_, k) => k !== first && k !== second), place = third < 0 ? undefined : at(axes[third], node[third]);
    const start = offset(axes, node.map((index, k) => (k === third ? index : 0)));
    const [right, below] = [first, second].map((axis) => offset(axes, node.map((_, k) => Number(k === axis))));
    const on = ({ values }) => (i, j) => values[start + i * right + j * below], value = on(layer);
    if (isMap && third >= 0 && layer.isEstimate) layer = stretched(layer, value, across, down);
    const coverage = layer.isEstimate && sheet.layers.find(({ key }) => key === "coverage");
    drawImage(pen, box, layer, value, across, down, coverage ? on(coverage) : undefined);
    if (layer.isDepth) drawContours(pen, box, layer, value, across, down);
    if (!isMap) sheet.surfaces.forEach((surface, rank) => drawSurface(pen, box, surface, across.name, place, rank));
    for (const mark of sheet.marks) {
      const isNear = (k) => third < 0 || isMap || Math.abs(mark.places[third][k] - place) <= axes[third].step / 2;
      drawMark(pen, box, mark, [first, second], isNear);
    }
    pen.restore();
    drawAxes(pen, box, `${across.name} (m)`, isMap ? "y (m)" : "depth (m)");
    drawBar(pen, box, layer);
    return box;
  }

  // A layer against x. The depth `z` has the band between its P90 and P10. Gives the box.
  function profile(canvas, sheet, layer) {
    const [axis] = sheet.axes, marks = layer.isDepth ? sheet.marks : [];
    const band = layer.key === "z" ? sheet.layers.filter(({ key }) => key === "z_p90" || key === "z_p10") : [];
    let [low, high] = layer.isDepth ? [Infinity, -Infinity] : [0, 0];
    for (const values of [layer.values, ...band.map((each) => each.values), ...marks.map((mark) => mark.places[1])]) {
      for (const value of values.filter(Number.isFinite)) [low, high] = [Math.min(low, value), Math.max(high, value)];
    }
    if (low > high) [low, high] = [0, 0];
    const room = 0.06 * (high - low) || 1, limits = [low - (low || layer.isDepth ? room : 0), high + room];
    const [pen, box] = begin(canvas, span(axis), layer.isDepth ? limits : limits.reverse(), false);
    const curve = ({ values }) => Array.from(values, (value, i) => [at(axis, i), value]);
    for (const each of band) drawLine(pen, box, curve(each), `${CURVE}80`, 1);
    drawLine(pen, box, curve(layer), layer.isDepth ? INK : CURVE, 1.5);
    for (const mark of marks) drawMark(pen, box, mark, [0, 1]);
    pen.restore();
    drawAxes(pen, box, "x (m)", layer.units ? `${layer.title} (${layer.units})` : layer.title);
    return box;
  }

  return { at, offset, plane, profile };
})();
