// A student's work: kept in this browser's storage, one entry for each panel or box of a lesson.

const SAVED_VERSION = 1;
const SAVED_PREFIX = "planklab/";

// The panels and boxes now on the page. Each has a lesson, an element, report() and afresh().
export const work = new Set();

// The notebook's path in JupyterLab, where one page holds several. The app has it in its address.
export function notebookPath(model) {
  return model.widget_manager?.context?.path;
}

export class Saved {
  constructor(model, name) {
    this.lesson = (notebookPath(model) ?? decodeURI(location.pathname)).split("/").at(-1);
    this.key = `${SAVED_PREFIX}${this.lesson}/${name}`;
  }

  // An empty object if there is nothing, or it is damaged, or another version wrote it.
  read() {
    try {
      const entry = JSON.parse(localStorage.getItem(this.key));
      return entry.version === SAVED_VERSION ? entry : {};
    } catch {
      return {};
    }
  }

  write(entry) {
    try {
      if (entry) localStorage.setItem(this.key, JSON.stringify({ version: SAVED_VERSION, ...entry }));
      else localStorage.removeItem(this.key);
    } catch {
      // Storage is full or forbidden. The lesson goes on, and "Hand in" warns of it.
      document.body.dataset.plUnsaved = "";
    }
  }
}

// With no lesson, every lesson's work is forgotten.
export function startAfresh(lesson) {
  const prefix = lesson ? `${SAVED_PREFIX}${lesson}/` : SAVED_PREFIX;
  try {
    for (const key of Object.keys(localStorage)) if (key.startsWith(prefix)) localStorage.removeItem(key);
  } catch {
    // Where storage is forbidden, nothing was saved.
  }
  for (const piece of work) if (!lesson || piece.lesson === lesson) piece.afresh();
}
