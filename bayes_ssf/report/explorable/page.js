// Copying commands, saving figures, and unfolding the page for print.
(() => {
  document.body.classList.add("scripted");
  document.querySelectorAll("button.copy").forEach((button) => button.addEventListener("click", async () => {
    const code = button.parentElement.querySelector("code");
    try {
      await navigator.clipboard.writeText(code.textContent);
      button.textContent = "Copied";
    } catch {
      code.closest("details").open = true;
      getSelection().selectAllChildren(code);
      button.textContent = document.execCommand("copy") ? "Copied" : "Selected: now copy it";
    }
  }));
  document.querySelectorAll("figure a[download]").forEach((link, number) => {
    link.download = `figure_${number + 1}.svg`;
    link.href = link.closest("figure").querySelector("img").src;
  });
  document.querySelectorAll(".table a[download]").forEach((link, number) => { link.download = `table_${number + 1}.csv`; });
  let folded = [];
  addEventListener("beforeprint", () => {
    folded = [...document.querySelectorAll("details:not([open])")];
    for (const each of folded) each.open = true;
  });
  addEventListener("afterprint", () => { for (const each of folded) each.open = false; });
})();
