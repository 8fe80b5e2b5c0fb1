/** Affix's root as the browser reaches it, with a trailing slash. The bundles are served one folder below it. */
export const ROOT: string = new URL('..', import.meta.url).href
