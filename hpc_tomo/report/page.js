// What every page does: it unfolds for print, and sets a picture's panels one under another on a narrow screen.
"use strict";
{
  let folded = [];
  addEventListener("beforeprint", () => {
    folded.push(...document.querySelectorAll("details:not([open])"));
    for (const each of folded) each.open = true;
  });
  addEventListener("afterprint", () => {
    for (const each of folded) each.open = false;
    folded = [];
  });

  const tile = (figure) => {
    const whole = figure.querySelector("img");
    const tiles = Object.assign(document.createElement("div"), { className: "tiles", role: "img", ariaLabel: whole.alt });
    for (const [left, top, width, height] of JSON.parse(figure.dataset.tiles)) {
      const frame = tiles.appendChild(document.createElement("div"));
      const part = frame.appendChild(whole.cloneNode());
      const share = (pixels) => `${(100 * pixels) / width}%`; // margins, even the top one, are shares of the width
      Object.assign(frame.style, { aspectRatio: `${width} / ${height}`, maxWidth: `${width}px` });
      Object.assign(part.style, { width: share(whole.naturalWidth), marginLeft: share(-left), marginTop: share(-top) });
      part.alt = "";
    }
    figure.prepend(tiles);
    figure.classList.add("tiled");
  };
  const narrow = matchMedia("screen and (max-width: 700px)");
  const tileAll = () => narrow.matches && document.querySelectorAll("figure[data-tiles]:not(.tiled)").forEach(tile);
  addEventListener("load", () => {
    tileAll();
    narrow.addEventListener("change", tileAll);
  });
}
