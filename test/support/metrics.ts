import { type Client, succeeded } from './http.js'

/** The samples of /metrics, by their name and labels as written there. */
export async function scrape(api: Client) {
  const lines = String(succeeded(await api.get('/metrics')).bytes).matchAll(/^(\w\S*) (\S+)$/gm)
  return Object.fromEntries([...lines].map(([, series, value]) => [series, Number(value)])) as Record<
    string,
    number
  >
}
