// DevTools' own build generates this module, so its npm package lacks it. The loader translates nothing.
export const DEFAULT_LOCALE = 'en-US';
export const LOCALES = [DEFAULT_LOCALE];
export const BUNDLED_LOCALES = LOCALES;
export const LOCAL_FETCH_PATTERN = '';
export const REMOTE_FETCH_PATTERN = '';
