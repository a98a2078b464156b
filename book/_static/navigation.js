// Brings a link's target on screen, and lets Back return to the page as it was left.
(() => {
  const saved = history.state?.book; // read at once: Sphinx clears it on loading
  const folds = () => [...document.querySelectorAll("article details")];

  function save() {
    const book = { open: folds().map((fold) => fold.open), top: scrollY };
    history.replaceState({ ...history.state, book }, "");
  }

  // Browsers limit how often a page may write its history.
  let timer;
  function saveSoon() {
    clearTimeout(timer);
    timer = setTimeout(save, 400);
  }

  function showTarget() {
    const target = document.querySelector("article :target");
    for (let box = target; box; box = box.parentElement) {
      if (box.localName === "details") box.open = true;
      if (box.matches(".toggle-hidden")) {
        box.querySelector(":scope > .admonition-title").click(); // a folded solution
      }
    }
    target?.scrollIntoView({ behavior: "instant" });
  }

  let readerMoved = false;
  for (const name of ["wheel", "touchmove", "keydown", "pointerdown"]) {
    addEventListener(name, () => (readerMoved = true), { once: true, passive: true });
  }

  addEventListener("DOMContentLoaded", () => {
    if (saved) folds().forEach((fold, index) => (fold.open = saved.open[index]));
  });

  // The browser scrolls before the mathematics is typeset, which then moves the target.
  addEventListener("load", async () => {
    await window.MathJax?.startup?.promise;
    await new Promise(requestAnimationFrame); // lay out, so that fonts start to load
    await document.fonts.ready;
    if (!readerMoved) {
      if (saved) scrollTo({ top: saved.top, behavior: "instant" });
      else showTarget();
    }
    save();
    addEventListener("scroll", saveSoon, { passive: true });
    addEventListener("toggle", saveSoon, true);
  });

  addEventListener("click", (event) => event.target.closest("a[href]") && save(), true);
  addEventListener("hashchange", () => history.state?.book || showTarget());
})();
