// Takes each slider through its values. It must keep its place and length, or it
// would slide from under the pointer.
() => {
  const faults = [];
  for (const slider of document.querySelectorAll(".book-figure input[type=range]")) {
    const figure = slider.closest(".book-figure");
    const move = (value) => {
      slider.value = value;
      slider.dispatchEvent(new Event("input"));
    };
    const start = slider.value;
    const places = new Set();
    for (let value = 0; value <= Number(slider.max); value++) {
      move(value);
      const [box, frame] = [slider, figure].map((each) => each.getBoundingClientRect());
      places.add([box.x - frame.x, box.y - frame.y, box.width].map(Math.round).join());
    }
    move(start);
    if (places.size > 1) {
      const name = figure.querySelector("img").alt.slice(0, 60);
      faults.push(`the slider shifts in a window of ${innerWidth} px: ${name}`);
    }
  }
  return faults;
}
