// Makes the calls in `calls.json` with swagger-client, the library that sends Swagger UI's requests.

import { readFileSync } from "node:fs";
import SwaggerClient from "swagger-client";

const client = await new SwaggerClient(`${process.argv[2]}/openapi.json`);

for (const call of JSON.parse(readFileSync("calls.json", "utf8"))) {
  const files = Object.entries(call.files).map(([name, text]) => [name, new File([text], "upload.txt")]);
  const send = async () =>
    client.execute({
      pathName: call.path,
      method: call.method,
      parameters: Object.assign({}, ...Object.values(call.parameters)),
      requestContentType: call.media_type,
      requestBody: call.body && { ...call.body, ...Object.fromEntries(files) },
      securities: { authorized: call.credentials },
    });
  const response = await send().catch((error) => error.response ?? { status: 0, body: error.message });
  console.log(JSON.stringify([response.status, response.body]));
}
