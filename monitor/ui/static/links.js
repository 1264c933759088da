// Follows links between views without reloading the page, and fetches Plotly before the first chart needs it.

// Plotly's first drawing takes twice as long as any later one, so an idle page makes one that nobody sees.
function warmUp(Plotly) {
  if (document.querySelector(".bw-chart")) return;
  const plot = document.createElement("div");
  const x = ["2025-01-01T00:00:00", "2025-01-01T01:00:00"];
  const layout = { shapes: [{ x0: x[0], x1: x[1], y0: 0, y1: 1 }], annotations: [{ text: "<b>a</b>", showarrow: false }] };
  Plotly.newPlot(plot, [{ x, y: [0, 1], fill: "toself" }], layout, { displayModeBar: false }).then(() => Plotly.purge(plot));
}

export default function ({ data }) {
  document.onclick = (event) => {
    const link = event.target.closest?.("a[data-page]");
    if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    // As the Back button does it. Were the server to switch the page, a refresh on its way could switch it back.
    if (link.href !== location.href) history.pushState({}, "", link.href);
    dispatchEvent(new PopStateEvent("popstate"));
    document.querySelector(".stMain")?.scrollTo(0, 0);
  };
  // Dialogs lie outside the element that carries the theme. This runs again when the theme changes.
  document.body.style.colorScheme = getComputedStyle(document.querySelector(".stApp")).colorScheme;
  if (!document.getElementById("bw-plotly")) {
    const script = Object.assign(document.createElement("script"), { id: "bw-plotly", src: data.plotly });
    window.plotlyLoaded = new Promise((resolve, reject) => {
      script.onload = () => resolve(window.Plotly);
      script.onerror = () => reject(new Error("The chart library did not load. Reload the page."));
    });
    document.head.append(script);
    window.plotlyLoaded.then((Plotly) => window.requestIdleCallback?.(() => warmUp(Plotly)), () => {});
  }
}
