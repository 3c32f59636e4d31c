// npm's oidc-provider on a free port of loopback. It lets anybody in by name.
// Usage: node provider.mjs NODE_MODULES
import { generateKeyPairSync, randomUUID } from "node:crypto";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { pathToFileURL } from "node:url";

const { Provider } = await import(pathToFileURL(`${process.argv[2]}/oidc-provider/lib/index.js`));
const SCOPES = ["3gpp:mc:video_service", "3gpp:mc:video_key_management_service"];
const id = (name) => `sip:${name}@demo.example`;
let issuer, provider, algorithm;

// Starts afresh, with one new key.
function reset({ alg, redirect, secret }) {
  const { privateKey } = alg === "RS256"
    ? generateKeyPairSync("rsa", { modulusLength: 2048 })
    : generateKeyPairSync("ec", { namedCurve: "P-256" });
  algorithm = alg;
  provider = new Provider(issuer, {
    jwks: { keys: [{ ...privateKey.export({ format: "jwk" }), kid: randomUUID() }] },
    clients: [{
      client_id: "console",
      client_secret: secret,
      redirect_uris: [redirect],
      id_token_signed_response_alg: alg,
    }],
    cookies: { keys: [randomUUID()] },
    pkce: { required: () => true },
    scopes: ["openid", ...SCOPES],
    claims: { openid: ["sub"], [SCOPES[0]]: ["mcvideo_id"] },
    conformIdTokenClaims: false,
    findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub, mcvideo_id: id(sub) }) }),
    extraTokenClaims: (_, token) => ({ mcvideo_id: id(token.accountId) }),
    // Its own pages load a font from the internet.
    features: { devInteractions: { enabled: false } },
    renderError: (context, error) => { context.body = JSON.stringify(error); },
  });
}

async function mint({ user, audience, scope }) {
  const jwt = { sign: { alg: algorithm } };
  const server = new provider.ResourceServer(audience, { audience, scope, accessTokenFormat: "jwt", jwt });
  const client = await provider.Client.find("console");
  return new provider.AccessToken({ accountId: user, client, scope, resourceServer: server }).save();
}

async function interact(request, response) {
  if (request.method === "GET") {
    response.setHeader("Content-Type", "text/html");
    return response.end('<form method="post"><input name="user" autofocus><button>Continue</button></form>');
  }
  const accountId = new URLSearchParams(await text(request)).get("user");
  if (!accountId) return provider.interactionFinished(request, response, { error: "access_denied" });
  const { params } = await provider.interactionDetails(request, response);
  const grant = new provider.Grant({ accountId, clientId: params.client_id });
  grant.addOIDCScope(params.scope);
  const result = { login: { accountId }, consent: { grantId: await grant.save() } };
  return provider.interactionFinished(request, response, result);
}

const server = createServer(async (request, response) => {
  if (request.url === "/reset") return response.end(reset(JSON.parse(await text(request))));
  if (request.url === "/mint") return response.end(await mint(JSON.parse(await text(request))));
  if (!provider) return response.writeHead(503).end();
  if (request.url.startsWith("/interaction/")) return interact(request, response);
  return provider.callback()(request, response);
}).listen(0, "127.0.0.1", () => {
  // By this name it is another site than the console, as cookies see it.
  issuer = `http://localhost:${server.address().port}`;
  console.log(`Issuer: ${issuer}`);
});
