// Voilà would run MathJax on the whole lesson before the first plot. MathML is standing in, so this
// waits for that plot, and then sets one cell at a time.
(async () => {
  const painted = new Promise((done) => {
    addEventListener("planklab:painted", done, { once: true, capture: true });
    setTimeout(done, 10000);
  });
  const { rendermime } = await planklabManager.promise;
  await painted;
  for (const cell of document.querySelectorAll(".course-prose")) {
    if (!/\$|\\begin|\\[([]/.test(cell.textContent)) continue;
    await rendermime.latexTypesetter?.typeset(cell);
    await new Promise((done) => setTimeout(done));
  }
  document.body.dataset.typeset = "";
})();
