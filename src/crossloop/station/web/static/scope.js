// What a page or a dialog watches, fetches and redraws. All of it ends when the page or the dialog is closed.

import { get } from "./api.js";
import { h, patch } from "./dom.js";
import { listen, live, redraw, silent, watch } from "./live.js";

export class Scope {
  #endings = [];
  #closed = false;

  onClose(ending) {
    this.#endings.push(ending);
  }

  close() {
    this.#closed = true;
    for (const ending of this.#endings.splice(0)) ending();
  }

  watch(paths) {
    this.onClose(watch(paths));
  }

  /** Call `listener` now, and whenever anything may have changed. */
  follow(listener) {
    listener();
    this.onClose(listen(() => this.#closed || listener()));
  }

  /** An element whose content is always what `draw` gives. */
  region(selector, draw) {
    const element = h(selector);
    this.follow(() => patch(element, draw()));
    return element;
  }

  /** An element that `build` fills anew, in a scope of its own, whenever `version()` changes. For charts. */
  rebuilt(selector, version, build) {
    const element = h(selector);
    let [inner, known] = [null, null];
    this.onClose(() => inner.close());
    this.follow(() => {
      if (inner && known === version()) return;
      inner?.close();
      [inner, known] = [new Scope(), version()];
      element.replaceChildren(...[build(inner)].flat().filter(Boolean));
    });
    return element;
  }

  /** {data, error} from `path()`, fetched again whenever that or `version()` changes. */
  fetched(path, version) {
    const result = { data: null, error: "" };
    let known = null;
    let busy = false;
    this.follow(async () => {
      const wanted = `${path()} ${version()}`;
      if (silent()) known = null;
      if (busy || silent() || wanted === known || !path()) return;
      [busy, known] = [true, wanted];
      const outcome = await get(path()).then(
        (data) => ({ data, error: "" }),
        (error) => ({ error: error.message }),
      );
      Object.assign(result, outcome);
      busy = false;
      redraw();
    });
    return result;
  }
}

/** A version that changes every so many seconds. */
export const every = (seconds) => () => Math.floor(live.picture.now / seconds);
