function reply = call_server(address, method, request, patience, warns)
    %CALL_SERVER Every call is safe to repeat, so the same request is sent until the server answers.
    url = [address, '/trimpot.v1.OptimizerService/', method];
    body = trimpot.internal.to_json(request, 'request');
    timeout = 120;
    if isfield(request, 'waitSeconds'), timeout = timeout + ceil(request.waitSeconds); end
    failing_since = [];
    delay = 0.1;
    while true
        [status, content] = trimpot.internal.post(url, body, timeout);
        [reply, code, why] = read_reply(status, content);
        if isempty(code), return; end
        may_pass = status >= 500 || any(status == [0, 200, 408, 429]);
        if ~may_pass || any(strcmp(code, {'internal', 'resource_exhausted'}))
            error(['trimpot:', code], '%s', why);
        end
        if isempty(failing_since)
            failing_since = tic();
            if warns, fprintf(2, 'trimpot: %s; trying again\n', why); end
        end
        if toc(failing_since) >= patience
            error('trimpot:unavailable', 'no service from %s (%s); check the HTTP port and, with TLS, https:// and TRIMPOT_CA', ...
                address, why);
        end
        % Jitter spreads out a farm's return. It leaves rand alone, which the script may have seeded.
        pause(delay * (1 + mod(1000 * toc(failing_since), 1)) / 2);
        delay = min(2 * delay, 2);
    end
end

function [reply, code, why] = read_reply(status, content)
    reply = [];
    code = 'unknown';
    why = content;
    if status == 0, return; end
    why = sprintf('HTTP %d', status);
    try
        reply = trimpot.internal.from_json(native2unicode(content, 'UTF-8'));
        if status == 200
            code = '';
        elseif isvarname(reply('code')) && ischar(reply('message'))
            code = reply('code');
            why = reply('message');
        end
    catch  % a proxy's own page
    end
end
