// The controls of each viewer. Two panes show two layers of one sheet, and share a cursor that is always on a node.
"use strict";
{
  const { at, offset } = drawing;
  const VIEWS = [
    { title: "section along x", axes: [0, 2], stepped: 1 },
    { title: "section along y", axes: [1, 2], stepped: 0 },
    { title: "depth slice", axes: [0, 1], stepped: 2 },
  ];
  const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
  const SYMBOLS = { line: "━", hairline: "—", dot: "●", triangle: "▲" };

  // Text only ever enters as textContent, so that users' names stay text.
  const add = (parent, tag, properties = {}) => parent.appendChild(Object.assign(document.createElement(tag), properties));
  const clamp = (index, count) => Math.max(0, Math.min(count - 1, Math.round(index)));
  const nearest = (axis, metres) => clamp((metres - axis.first) / axis.step, axis.count);
  const metres = (value) => `${Number(value.toFixed(2))}\u00a0m`;
  const placeOn = (axis, index) => `${axis.name}\u00a0=\u00a0${metres(at(axis, index))}`;

  function decoded(text) {
    const letters = atob(text), bytes = new Uint8Array(letters.length);
    for (let k = 0; k < letters.length; k++) bytes[k] = letters.charCodeAt(k);
    return new Float32Array(bytes.buffer);
  }

  function unpacked(figure) {
    const contents = JSON.parse(figure.querySelector("script").textContent);
    for (const sheet of contents.sheets) {
      for (const each of [...sheet.layers, ...sheet.surfaces]) each.values = decoded(each.values);
      for (const layer of sheet.layers) layer.shades = contents.palettes[layer.palette];
      for (const mark of sheet.marks) mark.places = mark.places.map(decoded);
    }
    return contents;
  }

  function written(layer, value) {
    if (Number.isNaN(value)) return "unknown";
    const isWhole = Math.abs(value) >= 10 ** layer.digits - 0.5 || (!layer.isSmooth && Number.isInteger(value)) || !value;
    const number = isWhole ? Math.round(value) : value.toPrecision(layer.digits);
    return `${number} ${layer.units}`.trim();
  }

  class Viewer {
    constructor(figure) {
      const { sheets, shown } = unpacked(figure), caption = figure.querySelector("figcaption");
      Object.assign(this, { sheets, view: VIEWS[0], isVolume: sheets[0].axes.length === 3 });
      this.addSteps(figure);
      const panes = add(figure, "div", { className: "panes" }), [x, z] = sheets[0].axes;
      if (z?.name === "z" && x.count * x.step > 2 * z.count * z.step) panes.classList.add("long");
      this.panes = shown.slice(0, Math.max(...sheets.map((sheet) => sheet.layers.length))).map((key) => this.addPane(panes, key));
      this.values = add(figure, "dl", { className: "values" });
      this.legend = add(figure, "div", { className: "legend note" });
      figure.append(caption);
      figure.hidden = false;
      this.open(0);
      let width = figure.clientWidth;
      new ResizeObserver(() => {
        if (!figure.clientWidth || figure.clientWidth === width) return;
        width = figure.clientWidth;
        requestAnimationFrame(() => this.draw());
      }).observe(figure);
      figure.parentNode.classList.add("live");
    }

    // A volume is stepped through by planes, and anything else by sheets.
    addSteps(figure) {
      const steps = add(figure, "div", { className: "steps", hidden: !this.isVolume && this.sheets.length < 2 });
      this.chooser = add(steps, "select", { ariaLabel: this.isVolume ? "plane" : "surface" });
      for (const each of this.isVolume ? VIEWS : this.sheets) add(this.chooser, "option", { textContent: each.title ?? each.name });
      this.chooser.onchange = () => {
        if (!this.isVolume) return this.open(this.chooser.selectedIndex);
        this.view = VIEWS[this.chooser.selectedIndex];
        this.draw();
      };
      const stepper = add(steps, "div", { className: "stepper" });
      this.back = add(stepper, "button", { textContent: "‹", ariaLabel: "previous", onclick: () => this.step(-1) });
      this.slider = add(stepper, "input", { type: "range", ariaLabel: "position", oninput: () => this.step(0) });
      this.forth = add(stepper, "button", { textContent: "›", ariaLabel: "next", onclick: () => this.step(1) });
      this.position = add(steps, "output");
    }

    addPane(panes, key) {
      const element = add(panes, "div", { className: "pane" }), select = add(element, "select", { ariaLabel: "quantity" });
      const plot = add(element, "div", { className: "plot", tabIndex: 0, role: "application" });
      const pane = { key, select, plot, canvas: add(plot, "canvas"), cursor: add(plot, "div", { className: "cursor" }) };
      pane.reading = add(element, "p", { className: "reading" });
      pane.note = add(element, "p", { className: "note" });
      select.onchange = () => {
        pane.key = select.value;
        const [left, right] = this.panes, error = `${pane.key}_std`;
        if (pane === left && right && this.sheet.layers.some((layer) => layer.key === error)) right.key = error;
        this.draw();
      };
      plot.onpointerdown = plot.onpointermove = (event) => this.point(pane, event);
      plot.onkeydown = (event) => this.press(event);
      plot.onfocus = plot.onblur = (event) => (pane.reading.ariaLive = event.type === "focus" ? "polite" : "off");
      return pane;
    }

    get shownAxes() {
      return this.isVolume ? this.view.axes : [...this.sheet.axes.keys()];
    }

    // The cursor keeps its place from one sheet to the next.
    open(index) {
      const place = this.node?.map((each, k) => at(this.sheet.axes[k], each)), sheet = (this.sheet = this.sheets[index]);
      this.node = sheet.axes.map((axis, k) => (place ? nearest(axis, place[k]) : Math.floor(axis.count / 2)));
      for (const each of [this.values, this.legend, ...this.panes.map((pane) => pane.select)]) each.replaceChildren();
      this.cells = sheet.layers.map((layer) => {
        for (const pane of this.panes) add(pane.select, "option", { value: layer.key, textContent: layer.title });
        const row = add(this.values, "div");
        add(row, "dt", { textContent: layer.title });
        return add(row, "dd");
      });
      for (const mark of sheet.marks) {
        const entry = add(this.legend, "span");
        add(entry, "i", { textContent: SYMBOLS[mark.shape] }).style.color = mark.colour;
        entry.append(mark.title);
      }
      if (sheet.layers.some(({ key }) => key === "coverage")) add(this.legend, "span", { textContent: "A field is pale where no ray passes." });
      const thinned = sheet.axes.filter((axis) => axis.stride > 1).map((axis) => `one node in ${axis.stride} along ${axis.name}`);
      if (thinned.length) add(this.legend, "span", { textContent: `This shows ${thinned.join(", ")}; results.h5 has them all.` });
      this.draw();
    }

    step(by) {
      const index = clamp(Number(this.slider.value) + by, Number(this.slider.max) + 1);
      if (!this.isVolume) return this.open(index);
      this.node[this.view.stepped] = index;
      this.draw();
    }

    point(pane, event) {
      const corner = pane.canvas.getBoundingClientRect(), { box } = pane;
      const x = event.clientX - corner.left, y = event.clientY - corner.top;
      if (x < box.left || x > box.left + box.width || y < box.top || y > box.top + box.height) return;
      this.shownAxes.forEach((axis, k) => (this.node[axis] = nearest(this.sheet.axes[axis], box.metres(x, y)[k])));
      this.read();
    }

    press(event) {
      if (event.altKey || event.ctrlKey || event.metaKey) return;
      if (event.key in ARROWS) {
        this.shownAxes.forEach((axis, k) => {
          const { name, count } = this.sheet.axes[axis], sign = k === 1 && name === "y" ? -1 : 1; // a map's y is up
          this.node[axis] = clamp(this.node[axis] + sign * ARROWS[event.key][k] * (event.shiftKey ? 10 : 1), count);
        });
        this.read();
      } else if (["PageUp", "PageDown"].includes(event.key) && Number(this.slider.max)) {
        this.step(event.key === "PageUp" ? -1 : 1);
      } else return;
      event.preventDefault();
    }

    draw() {
      const { sheet, node } = this, axis = sheet.axes[this.view.stepped];
      const [index, count] = this.isVolume ? [node[this.view.stepped], axis.count] : [this.sheets.indexOf(sheet), this.sheets.length];
      this.position.value = this.isVolume ? placeOn(axis, index) : `${index + 1} of ${count}`;
      Object.assign(this.slider, { max: count - 1, value: index, ariaValueText: this.isVolume ? this.position.value : sheet.name });
      [this.back.disabled, this.forth.disabled] = [index === 0, index === count - 1];
      if (!this.isVolume) this.chooser.selectedIndex = index;
      this.panes.forEach((pane, k) => {
        const layer = (pane.layer = sheet.layers.find(({ key }) => key === pane.key) ?? sheet.layers[k] ?? sheet.layers[0]);
        pane.select.value = layer.key;
        pane.plot.ariaLabel = `${layer.title}: the arrow keys move the cursor`;
        pane.note.textContent = layer.caption && `${layer.caption[0].toUpperCase()}${layer.caption.slice(1)}.`;
        pane.box = drawing[node.length > 1 ? "plane" : "profile"](pane.canvas, sheet, layer, node, this.shownAxes);
      });
      this.read();
    }

    read() {
      const { axes, layers, frame } = this.sheet, place = axes.map((axis, k) => at(axis, this.node[k]));
      const valueOf = (layer) => layer.values[offset(axes, this.node)];
      let where = axes.map((axis, k) => placeOn(axis, this.node[k])).join(", ");
      if (frame) {
        const x = place[0], y = axes[1]?.name === "y" ? place[1] : 0, turn = (frame[2] * Math.PI) / 180;
        const east = frame[0] + x * Math.cos(turn) - y * Math.sin(turn), north = frame[1] + x * Math.sin(turn) + y * Math.cos(turn);
        where += ` (on the map: ${east.toFixed(1)}, ${north.toFixed(1)})`;
      }
      for (const { box, cursor, layer, reading } of this.panes) {
        const [across, down = valueOf(layer)] = this.shownAxes.map((axis) => place[axis]);
        const top = Number.isNaN(down) ? box.top + box.height : box.y(down);
        Object.assign(cursor.style, { left: `${box.x(across)}px`, top: `${top}px` });
        reading.replaceChildren();
        add(reading, "b", { textContent: written(layer, valueOf(layer)) });
        reading.append(` at ${where}`);
      }
      layers.forEach((layer, k) => (this.cells[k].textContent = written(layer, valueOf(layer))));
    }
  }

  for (const figure of document.querySelectorAll(".viewer")) {
    try {
      new Viewer(figure);
    } catch (error) {
      figure.hidden = true; // its pictures stay in its place
      reportError(error);
    }
  }
}
