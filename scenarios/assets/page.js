// Draws each chart from the JSON beside it.
for (const figure of document.querySelectorAll("figure.chart")) {
  const { data, layout } = JSON.parse(figure.querySelector("script").textContent);
  const axis = { gridcolor: "#e8ecf0", zerolinecolor: "#c5cdd5", automargin: true, exponentformat: "none" };
  const shading = { type: "rect", yref: "paper", y0: 0, y1: 1, layer: "below", line: { width: 0 }, fillcolor: "#e69f0028" };
  const label = { textangle: 90, xanchor: "left", font: { size: 10, color: "#8a6100" } };
  // Labels take turns at the top and the bottom, so that windows which start together stay legible.
  const ends = [{ textposition: "top left", yanchor: "top" }, { textposition: "bottom left", yanchor: "bottom" }];
  Plotly.newPlot(
    figure.querySelector(".plot"),
    data,
    {
      font: { family: "system-ui, sans-serif", size: 12, color: "#1c2733" },
      margin: { l: 56, r: 16, t: 44, b: 40 },
      showlegend: true,
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
      xaxis: { ...axis, ...layout.xaxis },
      yaxis: { ...axis, ...layout.yaxis, ...(layout.yaxis.type === "log" && { minorloglabels: "complete", nticks: 5 }) },
      shapes: layout.shapes.map((shape, n) => ({
        ...shading,
        ...shape,
        label: { ...label, ...ends[n % 2], ...shape.label },
      })),
    },
    { responsive: true, displaylogo: false, displayModeBar: "hover", showSendToCloud: false, modeBarButtonsToRemove: ["select2d", "lasso2d"] },
  );
}
