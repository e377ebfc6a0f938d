// Draws each figure at the width that it has, on the screen and on paper.
(() => {
  // What A4 leaves inside the page margins, in CSS pixels. Letter leaves more.
  const PAPER_WIDTH = 684;
  const NARROW = 520;
  const config = {
    displaylogo: false,
    // Naming the buttons leaves out any that would send the figure to a server.
    modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
  };
  const figures = [...document.querySelectorAll("figure")];
  const plotOf = (figure) => figure.querySelector(".plot");

  function reflow(layout, width) {
    const { panels, least_width, panel_height } = layout.meta;
    const columns = Math.max(1, Math.min(panels, Math.floor(width / least_width)));
    const rows = Math.ceil(panels / columns);
    layout.height += (rows - layout.grid.rows) * panel_height;
    Object.assign(layout.grid, { rows, columns });
  }

  function draw(figure, width = plotOf(figure).clientWidth) {
    const views = figure.querySelectorAll("script");
    const chosen = views.length > 1 ? figure.closest("section").querySelector("select").selectedIndex : 0;
    const { data, layout } = JSON.parse(views[chosen].textContent);
    if (layout.meta) reflow(layout, width);
    layout.width = width;
    const narrow = width < NARROW;
    if (narrow) {
      // A finger on a figure has to scroll the page, and the legend takes more lines.
      layout.dragmode = false;
      layout.height += 10 * data.filter((trace) => trace.showlegend).length;
    }
    Plotly.newPlot(plotOf(figure), data, layout, { ...config, displayModeBar: narrow ? false : "hover" });
  }

  function fit() {
    for (const figure of figures) {
      if (plotOf(figure).layout?.width !== plotOf(figure).clientWidth) draw(figure);
    }
  }

  for (const select of document.querySelectorAll("select")) {
    select.addEventListener("change", () => {
      for (const figure of select.closest("section").querySelectorAll("figure")) draw(figure);
    });
  }
  let timer;
  const fitSoon = () => {
    clearTimeout(timer);
    timer = setTimeout(fit, 150);
  };
  addEventListener("resize", fitSoon);
  addEventListener("beforeprint", () => figures.forEach((figure) => draw(figure, PAPER_WIDTH)));
  addEventListener("afterprint", fitSoon);
  fit();
  // The figures lengthen the page, and the scroll bar that this brings narrows it.
  fit();
})();
