FROM node:24.19.0-bookworm-slim AS build
WORKDIR /opt/affix
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY tsconfig.json ./
COPY scripts scripts
COPY src src
RUN npm run build && npm prune --omit=dev --ignore-scripts --no-audit --no-fund
# An optional peer of a dependency, which keeps it from being pruned.
RUN rm -r node_modules/typescript node_modules/@typescript node_modules/.bin/tsc

FROM node:24.19.0-bookworm-slim
WORKDIR /opt/affix
COPY --from=build /opt/affix/node_modules node_modules
COPY --from=build /opt/affix/dist dist
COPY package.json ./
COPY migrations migrations
RUN ln -s /opt/affix/dist/cli/main.js /usr/local/bin/affix && install -d -o 1000 -g 1000 /data /config

ENV NODE_ENV=production AFFIX_HOST=0.0.0.0 AFFIX_DATA_DIR=/data
# The user `node`, by number so that Kubernetes can tell that it is not root.
USER 1000:1000
# Affix reads .env from here.
WORKDIR /config
VOLUME /data
EXPOSE 8080
HEALTHCHECK --interval=10s --start-period=60s CMD ["node", "-e", "fetch('http://127.0.0.1:' + (process.env.AFFIX_PORT || process.env.PORT || 8080) + '/readyz').then((r) => process.exit(r.ok ? 0 : 1))"]
ENTRYPOINT ["affix"]
CMD ["serve"]
