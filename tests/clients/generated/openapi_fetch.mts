// The helpers for the calls that `check.py` writes for openapi-fetch.
//
// openapi-fetch has only the document's types, and does not read the document when it runs. So its users write the
// serializers for forms and maps, the credentials and the cookies themselves, as this file does.

import createClient from "openapi-fetch";
import type { paths } from "./schema.js";

export function client(baseUrl: string) {
  return createClient<paths>({ baseUrl, querySerializer: { object: { style: "form", explode: true } } });
}

function pairs(body: object): [string, string][] {
  return Object.entries(body).flatMap(([name, value]) => [value].flat().map((item): [string, string] => [name, `${item}`]));
}

export function form(body: object): string {
  return `${new URLSearchParams(pairs(body))}`;
}

export function multipart(files: string[]): (body: object) => FormData {
  return (body) => {
    const data = new FormData();
    for (const [name, text] of pairs(body)) data.append(name, files.includes(name) ? new File([text], "upload.txt") : text);
    return data;
  };
}

export function headers(credentials: Record<string, string>, cookies: Record<string, string>) {
  const authorization = credentials.token ? `Bearer ${credentials.token}` : credentials.authorization;
  const cookie = pairs(cookies).map((pair) => pair.join("=")).join("; ") || undefined;
  return { authorization, cookie };
}

export function print(result: { response: Response; data?: unknown; error?: unknown }): void {
  console.log(JSON.stringify([result.response.status, result.data ?? result.error]));
}
