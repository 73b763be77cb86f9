"use strict";

function follow(selector, apply) {
  for (const input of document.querySelectorAll(selector)) {
    input.addEventListener("input", () => apply(input));
    // A browser may restore the controls on reload, without an event.
    window.addEventListener("pageshow", () => {
      if (input.type !== "radio" || input.checked) apply(input);
    });
  }
}

const stage = document.querySelector(".stage");

follow(".slider", (input) => stage.style.setProperty("--split", `${input.value}%`));
follow(".opacity", (input) => stage.style.setProperty("--opacity", input.value / 100));
follow("input[type=radio]", (input) => {
  for (const layer of document.querySelectorAll(`[data-${input.name}]`)) {
    layer.hidden = layer.dataset[input.name] !== input.value;
  }
});
