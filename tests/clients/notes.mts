// A client of the example `api`, on the types that openapi-typescript makes of its document.

import createClient from "openapi-fetch";
import type { components, paths } from "./schema.js";

type Note = components["schemas"]["Note"];

function check(holds: boolean, what: string): void {
  if (!holds) throw new Error(what);
}

export async function run(baseUrl: string, token: string): Promise<void> {
  const anybody = createClient<paths>({ baseUrl });
  const ada = createClient<paths>({ baseUrl, headers: { authorization: `Bearer ${token}` } });

  const created = await ada.POST("/notes", { body: { text: "Hello", private: true } });
  if (created.error) throw new Error(created.error.detail);
  const note: Note = created.data;
  const params = { path: { id: note.id } };

  const page = await ada.GET("/notes", { params: { query: { order: "newest", limit: 1 } } });
  const texts: string[] | undefined = page.data?.items.map((it) => it.text);
  const next: string | null | undefined = page.data?.next;
  check(texts?.join() === "Hello" && next === null, "the author sees her note");

  const hidden = await anybody.GET("/notes/{id}", { params });
  const status: number | undefined = hidden.error?.status;
  check(status === 404, "a stranger does not");
  check((await ada.DELETE("/notes/{id}", { params })).response.status === 204, "it is deleted");

  // @ts-expect-error: there is no such order
  const unordered = await ada.GET("/notes", { params: { query: { order: "random" } } });
  // @ts-expect-error: a note needs its text
  const blank = await ada.POST("/notes", { body: { private: false } });
  check(unordered.error?.field === "order" && blank.error?.field === "text", "what does not compile is refused");
}
