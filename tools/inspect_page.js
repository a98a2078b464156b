// Run in each page by check_site.py: waits for it to render, and lists its faults.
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

  const literal = "pre, code, script, style, mjx-container";
  const latex = /\\[a-zA-Z]{2,}|\\[([]|\$\$|\$[^\s$\d][^$]*\$|\{(cite[:\w]*|eq|ref)\}/;
  const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  while (texts.nextNode()) {
    const { data, parentElement } = texts.currentNode;
    const match = latex.exec(data);
    if (match && !parentElement.closest(literal)) {
      faults.push(`raw LaTeX ${brief(data.slice(match.index))}`);
    }
  }

  for (const image of document.images) {
    image.loading = "eager";
    await image.decode().catch(() => {
      faults.push(`broken image ${brief(image.getAttribute("src") ?? "")}`);
    });
  }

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

  return faults;
}
