// This folder has what the web page and the API reference share: the root URL, the credential, the header and the
// icons.

/** Affix's root as the browser reaches it, with a trailing slash. The bundles are served one folder below it. */
export const ROOT: string = new URL('..', import.meta.url).href
