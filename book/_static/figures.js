// Enlarges a figure on a tap, and gives figures their colours for dark mode.
addEventListener("DOMContentLoaded", () => {
  const figures = document.querySelectorAll(
    "article .cell_output :is(.book-strip, img:not(.book-strip img))",
  );
  if (!figures.length) return;

  // Inverting the lightness would turn orange into brown. This filter takes the white
  // out of each pixel (its least channel), and adds white in place of the black (what
  // its greatest channel lacks). A strong colour has little of either, and so stays.
  const grey = (name, row) =>
    `<feColorMatrix in="SourceGraphic" result="${name}"
       values="${`${row} 0 0 `.repeat(3)} 0 0 0 1 0"/>`;
  const curve = (name, mode, table) =>
    `<feBlend in="red" in2="green" mode="${mode}"/><feBlend in2="blue" mode="${mode}"/>
     <feComponentTransfer result="${name}">
       ${[..."RGB"].map((c) => `<feFunc${c} type="table" tableValues="${table}"/>`).join("")}
     </feComponentTransfer>`;
  document.body.insertAdjacentHTML(
    "beforeend",
    `<svg width="0" height="0" style="position: absolute" aria-hidden="true">
       <filter id="dark-figure" x="0" y="0" width="1" height="1"
               color-interpolation-filters="sRGB">
         ${grey("red", "1 0 0")} ${grey("green", "0 1 0")} ${grey("blue", "0 0 1")}
         ${curve("kept", "darken", "1 0.85 0.65 0.4 0.08")}
         ${curve("added", "lighten", "0.93 0.72 0.5 0.2 0")}
         <feComposite in="SourceGraphic" in2="kept" operator="arithmetic"
                      k2="1" k3="1" k4="-1"/>
         <feComposite in2="added" operator="arithmetic" k2="1" k3="1"/>
       </filter>
     </svg>
     <dialog class="enlarged" aria-label="The enlarged figure">
       <button type="button" autofocus>Close</button>
     </dialog>`,
  );
  document.documentElement.style.setProperty("--dark-figure", "url(#dark-figure)");

  const dialog = document.querySelector("dialog.enlarged");
  dialog.addEventListener("click", () => dialog.close());
  dialog.addEventListener("close", () => dialog.querySelector("img").remove());

  function enlarge(figure) {
    const frame = Number(getComputedStyle(figure).getPropertyValue("--frame"));
    const { src, alt } = figure.querySelectorAll("img")[frame] ?? figure;
    dialog.append(Object.assign(new Image(), { src, alt }));
    dialog.showModal();
    dialog.scrollTo(0, 0);
  }

  for (const figure of figures) {
    figure.classList.add("enlargeable");
    figure.tabIndex = 0;
    figure.title = "Enlarge the figure";
    figure.addEventListener("click", () => enlarge(figure));
    figure.addEventListener("keydown", (event) => {
      if (event.key !== "Enter") return;
      event.preventDefault(); // or the same key would press Close
      enlarge(figure);
    });
  }
});
