// Redraws a Plotly figure in place, never during a drag, and reports drags on a time axis in microseconds, UTC.
function themed(layout, plot, selects) {
  // On a phone, a strip's key goes under its title.
  for (const title of plot.offsetWidth < 500 ? (layout.annotations ?? []).filter((one) => one.name === "title") : []) {
    const text = title.text.replace("     ", "<br>").replaceAll("     ", "  ");
    Object.assign(title, { text, align: "left", xshift: -60, font: { size: 10 } });
  }
  const style = getComputedStyle(plot);
  const color = style.getPropertyValue("--st-text-color");
  return {
    uirevision: "kept",
    ...layout,
    ...(selects && { dragmode: "select", selectdirection: "h" }),
    font: { color, family: style.fontFamily, ...layout.font },
    hoverlabel: { bgcolor: style.getPropertyValue("--st-background-color"), font: { color }, ...layout.hoverlabel },
  };
}

// Plotly cannot redraw in time for the printer, so the style sheet scales what it has drawn.
function letScale(plot) {
  const { width, height } = plot._fullLayout;
  for (const svg of plot.querySelectorAll(".main-svg")) svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  plot.style.setProperty("--drawn-width", `${width}px`);
  plot.style.setProperty("--drawn-ratio", width / height);
}

function listen(plot) {
  const report = (kind, range) => {
    const toUs = (text) => plot._fullLayout.xaxis.r2l(text) * 1000 - plot.layout.meta.offset_us;
    plot.report("dragged", { kind, range: range?.map(toUs) ?? null });
  };
  plot.on("plotly_relayout", (change) => {
    if (!plot.given.zooms || !Object.keys(change).some((key) => /^xaxis\d*\.range\[/.test(key))) return;
    plot.waiting = null; // it was drawn for the range before
    report("zoom", plot._fullLayout.xaxis.range);
  });
  plot.on("plotly_doubleclick", () => plot.given.zooms && report("zoom", null));
  plot.on("plotly_selected", (selection) => {
    if (!plot.given.selects || !selection?.range?.x) return;
    report("select", selection.range.x);
    window.Plotly.update(plot, { selectedpoints: null }, { selections: [] });
  });
  plot.addEventListener("pointerdown", () => {
    plot.held = true;
    const released = new AbortController();
    const release = () => {
      released.abort();
      setTimeout(() => {
        plot.held = false;
        plot.waiting?.();
      }, 100);
    };
    for (const type of ["pointerup", "pointercancel"]) addEventListener(type, release, { signal: released.signal });
  }, true);
  plot.on("plotly_afterplot", () => letScale(plot));
  letScale(plot);
  const printing = matchMedia("print");
  plot.resizing = new ResizeObserver(() => plot.offsetWidth && !printing.matches && window.Plotly.Plots.resize(plot));
  plot.resizing.observe(plot);
}

export default async function ({ data, parentElement, setTriggerValue }) {
  let plot = parentElement.querySelector(".bw-chart");
  plot ??= parentElement.appendChild(Object.assign(document.createElement("div"), { className: "bw-chart" }));
  const figure = JSON.parse(data.figure);
  Object.assign(plot, { given: data, report: setTriggerValue, role: "img", ariaLabel: data.alt });
  plot.style.height = `${figure.layout.height}px`;
  while (!window.plotlyLoaded) await new Promise(requestAnimationFrame);
  const Plotly = await window.plotlyLoaded;
  await window.chartShown; // so that the chart before this one is on the screen first
  plot.waiting = () => {
    plot.waiting = null;
    const config = { displayModeBar: false, showTips: false, doubleClick: data.zooms ? false : "reset" };
    Plotly.react(plot, figure.data, themed(figure.layout, plot, data.selects), config);
    if (!plot.resizing) listen(plot);
    window.chartShown = new Promise((shown) => requestAnimationFrame(() => setTimeout(shown)));
  };
  if (plot.isConnected && !plot.held) plot.waiting();
  return () => {
    if (plot.isConnected) return;
    plot.resizing?.disconnect();
    Plotly.purge(plot);
  };
}
