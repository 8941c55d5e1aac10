// Draws each chart from the JSON beside it.
for (const figure of document.querySelectorAll("figure.chart")) {
  const { data, layout } = JSON.parse(figure.querySelector("script").textContent);
  const axis = { gridcolor: "#e8ecf0", zerolinecolor: "#c5cdd5", automargin: true, exponentformat: "none" };
  const shading = { type: "rect", yref: "paper", y0: 0, y1: 1, layer: "below", line: { width: 0 }, fillcolor: "#e69f0028" };
  const label = { textposition: "top left", textangle: 90, xanchor: "left", yanchor: "top", font: { size: 10, color: "#8a6100" } };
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
      shapes: layout.shapes.map((shape) => ({ ...shading, ...shape, label: { ...label, ...shape.label } })),
    },
    { responsive: true, displaylogo: false, displayModeBar: "hover", showSendToCloud: false, modeBarButtonsToRemove: ["select2d", "lasso2d"] },
  );
}
