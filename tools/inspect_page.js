// Run in each page by check_site.py: waits for it to render, and lists the faults
// of its maths and its layout.
async () => {
  const faults = [];
  const brief = (text) => text.trim().replace(/\s+/g, " ").slice(0, 80);

  await window.MathJax?.startup?.promise;
  await document.fonts.ready;

  for (const item of window.MathJax?.startup?.document?.math ?? []) {
    item.root.walkTree((node) => {
      // MathJax does not count an unknown macro as an error: it prints it in red.
      const unknown = node.kind === "mtext" && node.getText().startsWith("\\");
      if (node.kind === "merror" || unknown) {
        faults.push(`maths error in ${brief(item.math)}`);
      }
    });
  }

  // What is folded away has no dependable layout, so it is measured unfolded.
  const folded = [...document.querySelectorAll("article details:not([open])")];
  folded.forEach((box) => (box.open = true));
  await document.fonts.ready;
  await new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)));

  // The theme clips what sticks out, so the page's own width does not tell all.
  const { clientWidth, scrollWidth } = document.documentElement;
  if (scrollWidth > clientWidth) {
    faults.push(`overflow: the page is ${scrollWidth} px wide, not ${clientWidth}`);
  }
  const findOverflow = (element) => {
    if (element.getBoundingClientRect().right > clientWidth + 1) {
      faults.push(`overflow: <${element.localName}> ${brief(element.textContent)}`);
    } else if (getComputedStyle(element).overflowX === "visible") {
      [...element.children].forEach(findOverflow);
    }
  };
  document.querySelectorAll("article > *").forEach(findOverflow);

  // A wide display or table may scroll in its own box. On a desktop, short code may not.
  for (const code of innerWidth >= 1280 ? document.querySelectorAll("article pre") : []) {
    const short = code.textContent.split("\n").every((line) => line.length <= 76);
    if (short && code.scrollWidth > code.clientWidth + 1) {
      faults.push(`code scrolls sideways: ${brief(code.textContent)}`);
    }
  }
  folded.forEach((box) => (box.open = false));

  return faults;
}
