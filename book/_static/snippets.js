// Sphinx quotes a page's source text under each search result. This rewrites the TeX
// in it: simple symbols become Unicode, and anything else becomes "[formula]".
addEventListener("DOMContentLoaded", () => {
  if (typeof Search === "undefined") return;

  const SYMBOLS = {
    alpha: "α", beta: "β", gamma: "γ", delta: "δ", epsilon: "ε", zeta: "ζ", eta: "η",
    theta: "θ", kappa: "κ", lambda: "λ", mu: "μ", nu: "ν", xi: "ξ", pi: "π", rho: "ρ",
    sigma: "σ", tau: "τ", phi: "φ", psi: "ψ", omega: "ω", Gamma: "Γ", Theta: "Θ",
    Lambda: "Λ", Sigma: "Σ", Phi: "Φ", ell: "ℓ", infty: "∞", le: "≤", ge: "≥", ne: "≠",
    approx: "≈", to: "→", times: "×", pm: "±", log: "log ", exp: "exp",
  };

  function plain(tex) {
    const text = tex
      .trim()
      .replace(/^\\\(|\\\)$/g, "")
      .replace(/\\[,; ]/g, " ")
      .replace(/\\([a-zA-Z]+)/g, (command, name) => SYMBOLS[name] ?? command)
      .replaceAll("^2", "²");
    return /[\\{}^_]/.test(text) ? "[formula]" : text;
  }

  const toText = Search.htmlToText;
  Search.htmlToText = (html, anchor) => {
    const page = new DOMParser().parseFromString(html, "text/html");
    for (const math of page.querySelectorAll(".math")) {
      math.textContent = plain(math.textContent);
    }
    // Controls are not prose, and the code of a check quotes its verdict in TeX.
    const skipped = `.bd-header-article, #jb-print-docs-body, .bd-sidebar-secondary,
      .book-figure, .claims-filter, .cell summary, details.check`;
    page.querySelectorAll(skipped).forEach((part) => part.remove());
    return toText(page.documentElement.outerHTML, anchor);
  };
});
